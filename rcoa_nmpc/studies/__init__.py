"""Experiments, campaigns, benchmarks and plots."""

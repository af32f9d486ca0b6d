"""The benchmarks: our tick beside the paper's stack and acados, as ratios within one run."""

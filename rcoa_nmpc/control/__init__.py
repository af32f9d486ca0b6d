"""The control tick, its safety net and the planner above it."""

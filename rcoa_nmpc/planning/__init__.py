"""The planner: route, free space, speed profile, long-horizon solve and collision check."""

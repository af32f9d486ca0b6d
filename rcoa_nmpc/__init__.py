"""Quadrotor NMPC with whole-body obstacle avoidance."""

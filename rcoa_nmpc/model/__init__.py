"""The vehicle: its parameters, state, frames, hull and dynamics."""

"""The simulated world: plant, true clearance, referee and trace."""

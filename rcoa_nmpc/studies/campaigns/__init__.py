"""Many seeded flights of one kind, each kind with its own criterion."""

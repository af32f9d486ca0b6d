"""What surrounds the vehicle: boxes, paths, corridors, and the files that describe them."""

"""Map files: one reader for each format."""

"""Reading files: YAML, and the scenario, vehicle and controller files."""

"""Random bounded worlds with a start and a goal, each with a way between them or with none."""

"""Whether a ball can reach a goal, and by how short a path. It shares no code with the planner."""

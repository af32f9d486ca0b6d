"""Flying in Gazebo without an autopilot, and worlds made from scenarios. Only `node` imports ROS."""

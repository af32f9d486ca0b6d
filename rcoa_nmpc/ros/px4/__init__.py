"""Flying through PX4's offboard mode. Only `messages` and `node` import ROS."""

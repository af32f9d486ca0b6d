"""The ROS 2 nodes. They convert, call and publish; nothing outside this package imports ROS."""

"""Flights as rosbag2 recordings, through `rosbags`. None of this needs ROS."""

"""The `controller` node, and what the nodes for PX4 and Gazebo share with it."""

from rcoa_nmpc.compat import moved_names

__getattr__ = moved_names(__name__)

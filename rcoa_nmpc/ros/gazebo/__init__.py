"""Flying in Gazebo without an autopilot, and worlds made from scenarios. Only `node` imports ROS."""

#: The apt package with Gazebo Harmonic's bridge.
ROS_GZ = "ros-$ROS_DISTRO-ros-gz (on Humble, ros-humble-ros-gzharmonic)"

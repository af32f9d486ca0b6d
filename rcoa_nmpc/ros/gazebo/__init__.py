"""Flying in Gazebo without an autopilot, and worlds from scenarios. Only `node` and `ending` import ROS."""

#: The apt package with Gazebo Harmonic's bridge.
ROS_GZ = "ros-$ROS_DISTRO-ros-gz (on Humble, ros-humble-ros-gzharmonic)"

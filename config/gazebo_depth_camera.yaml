# Append this to gazebo_bridge.yaml for a world with cameras.
- ros_topic_name: depth
  gz_topic_name: /quadrotor/depth
  ros_type_name: sensor_msgs/msg/Image
  gz_type_name: gz.msgs.Image
  direction: GZ_TO_ROS

- ros_topic_name: camera_info
  gz_topic_name: /quadrotor/camera_info
  ros_type_name: sensor_msgs/msg/CameraInfo
  gz_type_name: gz.msgs.CameraInfo
  direction: GZ_TO_ROS

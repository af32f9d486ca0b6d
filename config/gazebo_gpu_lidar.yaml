# Append this to gazebo_bridge.yaml for a world with lidars.
- ros_topic_name: points
  gz_topic_name: /quadrotor/lidar/points
  ros_type_name: sensor_msgs/msg/PointCloud2
  gz_type_name: gz.msgs.PointCloudPacked
  direction: GZ_TO_ROS

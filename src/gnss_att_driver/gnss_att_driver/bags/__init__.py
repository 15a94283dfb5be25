"""Bags: ours are rosbag2 MCAP; those of ROS 1 and ROS 2 with standard sensor messages are read too."""

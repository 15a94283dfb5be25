"""Drivers of the hardware, with no ROS in them."""

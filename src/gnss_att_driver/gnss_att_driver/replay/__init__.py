"""Recordings played into the ROS graph."""

"""A node for each sensor, and the recorder."""

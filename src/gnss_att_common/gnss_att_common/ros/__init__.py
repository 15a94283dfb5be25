"""What the nodes share. Only `node` and `qos` need ROS to be installed."""

"""What the nodes share. `topics`, `convert`, `message_types`, `graph` and `isolation` need no ROS."""

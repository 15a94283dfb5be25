"""From the time of a receiver or an IMU to the time of the host."""

"""The inertial navigator, and its output to autopilots."""

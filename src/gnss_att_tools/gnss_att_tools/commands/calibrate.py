"""Measure the rig from a recording, and print the lines to paste into it."""

PACKAGE = "gnss_att_tools.calibration"
CHOICES = {
    "mag": "Hard and soft iron, from turning the vehicle every way",
    "baseline": "The antennas' distance, from a few minutes at rest; their direction against the IMU, from a flight",
}

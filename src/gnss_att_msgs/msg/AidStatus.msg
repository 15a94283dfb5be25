# What became of one measurement in the filter.

std_msgs/Header header  # the time of the measurement
string aid
float64[] innovation  # measured less predicted, in the aid's SI unit
float64 test_ratio  # above 1 fails the gate
bool fused

Extra[] extras

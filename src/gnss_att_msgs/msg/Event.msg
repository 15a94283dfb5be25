# A camera exposure, or another mark in time.

std_msgs/Header header
string name

Extra[] extras

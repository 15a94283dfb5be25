# One receiver's epoch. The arrays have an element for each signal. A value that was not measured is NaN.

uint8 LOST_LOCK=1  # the phase may have slipped since the epoch before
uint8 HALF_CYCLE=2  # the phase may be half a cycle off
int16 LEAP_SECONDS_UNKNOWN=-32768

std_msgs/Header header  # the time of measurement, and the antenna's frame
string antenna  # "a" or "b"
float64 receiver_time  # the receiver's own tag in seconds since 1980-01-06, its clock error included
int16 leap_seconds -32768  # GPS time less UTC

uint16[] satellite  # the RINEX 3 name: 256 * the ASCII code of the system's letter + the number
uint16[] signal  # the RINEX 3 name: 256 * the ASCII code of the band's digit + that of the attribute
float64[] pseudorange_m
float64[] phase_cycles  # grows with the range
float64[] doppler_hz  # positive when the satellite approaches
float64[] cn0_dbhz
uint8[] flags  # LOST_LOCK and HALF_CYCLE

Extra[] extras

# The vector from antenna A to antenna B at one epoch, in local east, north and up.

uint8 STATUS_NONE=0
uint8 STATUS_FLOAT=1
uint8 STATUS_FIXED=2

uint8 REASON_NONE=0
uint8 REASON_TOO_FEW_SATELLITES=1
uint8 REASON_NO_EPHEMERIS=2
uint8 REASON_A_SILENT=3
uint8 REASON_B_SILENT=4
uint8 REASON_AMBIGUOUS=5
uint8 REASON_LENGTH_DOES_NOT_FIT=6
uint8 REASON_NO_POSITION=7
uint8 REASON_PHASE_UNUSABLE=8

int16 LEAP_SECONDS_UNKNOWN=-32768

std_msgs/Header header
uint8 status
uint8 reason  # why the epoch is not fixed; more values may come
string reason_text  # the same in words

bool has_vector
geometry_msgs/Vector3 vector  # m; not forced to the rig's length
float64[9] covariance  # m^2, row-major, of the whole error; all zero if unknown
float64 probability -1.0  # that the best candidate is right; -1 where the method gives none

uint16 satellites
uint16 slips  # found at this epoch
bool held  # the integers are carried over from the epoch before
bool overrules_prior  # the observations refute the prior's heading, or the fixes before this one
float64 gps_time  # of the stamp, in seconds since 1980-01-06; 0 if unknown
int16 leap_seconds -32768  # GPS time less UTC

# The signals that the solution had, an element for each.
bool has_sky
uint16[] sky_satellite  # as in Observations
uint16[] sky_signal
float64[] sky_azimuth  # rad, clockwise from north
float64[] sky_elevation  # rad
float64[] sky_residual_m  # of the phase; NaN with no fix

Extra[] extras

# The navigation solution for base_link (forward, left, up) in local east, north and up, to true north.
# Units are SI and radians. Covariances are row-major. A field whose has_ flag is false holds zeros.

uint8 MODE_GNSS_COMPASS=0  # no IMU: the baseline alone
uint8 MODE_IMU_MAG=1  # no GNSS: position and velocity are stopped
uint8 MODE_POS_IMU_MAG=2
uint8 MODE_POS_IMU_MAG_BASE=3

uint8 HEADING_NONE=0
uint8 HEADING_MOTION=1
uint8 HEADING_MAGNETOMETER=2
uint8 HEADING_BASELINE=3

std_msgs/Header header  # the IMU's stamp plus imu_time_offset_s
geometry_msgs/Quaternion orientation  # turns base_link into east, north and up
float64[9] orientation_covariance  # of the small rotation about east, north and up
float64 heading  # clockwise from true north, 0 to 2 pi
uint8 mode
uint8 heading_source  # the best aid that the heading has had since its last reset
uint32 reset_count  # grows by one with each jump of the solution
float64 imu_time_offset_s

bool has_imu
float64[3] angular_rate  # body axes, bias removed
float64[3] specific_force

bool has_biases
float64[3] gyro_bias
float64[3] accel_bias

bool has_position
float64 latitude  # rad
float64 longitude  # rad
float64 height_m  # above the WGS 84 ellipsoid
float64[9] position_covariance

bool has_velocity
float64[3] velocity  # east, north, up
float64[9] velocity_covariance

# The gyros' integral. No update moves it, so its change within one segment is the body's turn.
bool has_gyro_integral
float64[4] gyro_integral  # w, x, y, z
uint32 gyro_segment

# In single-epoch runs, the attitude of a second filter that never sees a baseline.
bool has_unaided
float64[4] unaided_orientation  # w, x, y, z
float64[9] unaided_covariance

Extra[] extras

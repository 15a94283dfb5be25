# A broadcast Keplerian orbit and clock of any system, with the symbols of IS-GPS-200.
# Units are metres, seconds and radians. Times are seconds since 1980-01-06 on the GPS scale, BeiDou's too.

uint16 satellite  # as in Observations
float64 toe
float64 toc
int32 iode
int32 health  # 0 is healthy
float64 accuracy_m
float64 af0
float64 af1
float64 af2
float64 tgd  # for L1 C/A, E1 or B1I against this clock
float64 sqrt_a
float64 eccentricity
float64 i0
float64 omega0
float64 omega
float64 m0
float64 delta_n
float64 omega_dot
float64 idot
float64 cuc
float64 cus
float64 crc
float64 crs
float64 cic
float64 cis

Extra[] extras

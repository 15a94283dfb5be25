"""WGS 84: geodetic and Earth-fixed coordinates, the local frame, and normal gravity. Angles are in radians."""

import math

import numpy as np

from gnss_att_common.arrays import Matrix, Vector

SPEED_OF_LIGHT_M_S = 299_792_458.0
EARTH_RATE_RAD_S = 7.2921151467e-5
STANDARD_GRAVITY_M_S2 = 9.80665
SEMI_MAJOR_AXIS_M = 6_378_137.0
FLATTENING = 1 / 298.257223563
ECCENTRICITY_SQUARED = FLATTENING * (2 - FLATTENING)


def ecef_from_geodetic(latitude: float, longitude: float, height_m: float) -> Vector:
    sine, cosine = math.sin(latitude), math.cos(latitude)
    normal = SEMI_MAJOR_AXIS_M / math.sqrt(1 - ECCENTRICITY_SQUARED * sine * sine)
    from_axis = (normal + height_m) * cosine
    z = (normal * (1 - ECCENTRICITY_SQUARED) + height_m) * sine
    return np.array([from_axis * math.cos(longitude), from_axis * math.sin(longitude), z])


def geodetic_from_ecef(ecef: Vector) -> tuple[float, float, float]:
    """Latitude, longitude and height by Bowring's formula: within a millimetre below 100 km."""
    x, y, z = ecef.tolist()
    from_axis = math.hypot(x, y)
    semi_minor = SEMI_MAJOR_AXIS_M * (1 - FLATTENING)
    reduced = math.atan2(z * SEMI_MAJOR_AXIS_M, from_axis * semi_minor)
    latitude = math.atan2(
        z + ECCENTRICITY_SQUARED / (1 - ECCENTRICITY_SQUARED) * semi_minor * math.sin(reduced) ** 3,
        from_axis - ECCENTRICITY_SQUARED * SEMI_MAJOR_AXIS_M * math.cos(reduced) ** 3,
    )
    sine = math.sin(latitude)
    surface = SEMI_MAJOR_AXIS_M * math.sqrt(1 - ECCENTRICITY_SQUARED * sine * sine)
    return latitude, math.atan2(y, x), from_axis * math.cos(latitude) + z * sine - surface


def ecef_from_enu(latitude: float, longitude: float) -> Matrix:
    """The rotation whose columns are east, north and up (Eling et al. 2015, eq. 20)."""
    sin_lat, cos_lat = math.sin(latitude), math.cos(latitude)
    sin_lon, cos_lon = math.sin(longitude), math.cos(longitude)
    return np.array(
        [
            [-sin_lon, -sin_lat * cos_lon, cos_lat * cos_lon],
            [cos_lon, -sin_lat * sin_lon, cos_lat * sin_lon],
            [0.0, cos_lat, sin_lat],
        ]
    )


def gravity(latitude: float, height_m: float) -> float:
    """Normal gravity in m/s², centrifugal part included: Somigliana's formula with the height series."""
    sine_squared = math.sin(latitude) ** 2
    surface = 9.7803253359 * (1 + 0.00193185265241 * sine_squared) / math.sqrt(1 - ECCENTRICITY_SQUARED * sine_squared)
    ratio = height_m / SEMI_MAJOR_AXIS_M
    return surface * (
        1 - 2 * (1 + FLATTENING + 0.00344978650684 - 2 * FLATTENING * sine_squared) * ratio + 3 * ratio**2
    )

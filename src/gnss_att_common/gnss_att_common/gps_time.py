"""GPS time: seconds since 1980-01-06 with no leap seconds, as a float.

A float resolves 0.24 µs today, in which a satellite's range changes by 0.2 mm at most.
"""

import math
from bisect import bisect_right
from datetime import date, datetime, timedelta

WEEK_S = 604_800
DAY_S = 86_400
UNIX_AT_GPS_EPOCH_S = 315_964_800
BEIDOU_BEHIND_GPS_S = 14
BEIDOU_FIRST_GPS_WEEK = 1356

_EPOCH = datetime(1980, 1, 6)
_LEAP_MONTHS = (
    (1981, 7), (1982, 7), (1983, 7), (1985, 7), (1988, 1), (1990, 1), (1991, 1), (1992, 7), (1993, 7),
    (1994, 7), (1996, 1), (1997, 7), (1999, 1), (2006, 1), (2009, 1), (2012, 7), (2015, 7), (2017, 1),
)  # fmt: skip


def from_calendar(year: int, month: int, day: int, hour: int = 0, minute: int = 0, second: float = 0.0) -> float:
    """The GPS time of a date and time that are themselves on the GPS scale."""
    days = date(year, month, day).toordinal() - _EPOCH.toordinal()
    return days * DAY_S + hour * 3600 + minute * 60 + second


def to_calendar(gps_time: float) -> datetime:
    """The date and time on the GPS scale, to the microsecond."""
    return _EPOCH + timedelta(seconds=gps_time)


def from_week(week: int, time_of_week_s: float) -> float:
    return week * WEEK_S + time_of_week_s


def to_week(gps_time: float) -> tuple[int, float]:
    week, time_of_week_s = divmod(gps_time, WEEK_S)
    return int(week), time_of_week_s


def nearest(time_in_period_s: float, reference: float, period_s: float = WEEK_S) -> float:
    """The GPS time closest to `reference` with this time of week (or of another period)."""
    return time_in_period_s + round((reference - time_in_period_s) / period_s) * period_s


_LEAPS_UNIX = [from_calendar(year, month, 1) + UNIX_AT_GPS_EPOCH_S for year, month in _LEAP_MONTHS]
_LEAPS_GPS = [unix - UNIX_AT_GPS_EPOCH_S + count for count, unix in enumerate(_LEAPS_UNIX, 1)]


def leap_seconds(gps_time: float) -> int:
    """GPS less UTC from the table. Live, a receiver's own count takes precedence."""
    return bisect_right(_LEAPS_GPS, gps_time)


def to_unix(gps_time: float, leap_s: int | None = None) -> float:
    return gps_time + (UNIX_AT_GPS_EPOCH_S - (leap_seconds(gps_time) if leap_s is None else leap_s))


def from_unix(unix_time: float, leap_s: int | None = None) -> float:
    return unix_time - (UNIX_AT_GPS_EPOCH_S - (bisect_right(_LEAPS_UNIX, unix_time) if leap_s is None else leap_s))


def to_stamp(gps_time: float) -> tuple[int, int]:
    """A ROS stamp (Unix seconds, nanoseconds). `from_stamp` returns the very same float."""
    whole = math.floor(gps_time)
    carry, nanoseconds = divmod(round((gps_time - whole) * 1e9), 1_000_000_000)
    return int(to_unix(whole + carry)), nanoseconds


def from_stamp(seconds: int, nanoseconds: int) -> float:
    return from_unix(seconds) + nanoseconds * 1e-9


def decimal_year(gps_time: float) -> float:
    """The date to within a day, as geomagnetic models take it."""
    return 1980.0 + (gps_time / DAY_S + 5.0) / 365.25

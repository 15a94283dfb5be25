"""What a stream has said of the date and of leap seconds."""

from statistics import median_high

from gnss_att_common import gps_time
from gnss_att_common.gps_time import DAY_S, WEEK_S
from gnss_att_driver.protocols.framing import MalformedFrame

ROLLOVER_WEEKS = 1024
# With nothing else to go by, a 10-bit week is put in the 19.6 years from this one (August 2011; MSM is no older).
FIRST_ASSUMED_WEEK = 1650
_LAST_WEEK = 8192
_OLDEST_REFERENCE = gps_time.from_calendar(2000, 1, 1)  # a host clock before this was never set


def checked_second(time_of_week_s: float) -> float:
    """Rounding can put a time of week a little outside the week."""
    if not -1 <= time_of_week_s <= WEEK_S + 1:
        raise MalformedFrame(f"a week has no second {time_of_week_s}")
    return time_of_week_s


def checked_time(week: int, time_of_week_s: float) -> float:
    """The GPS time of a message's week and time of week."""
    if not 0 < week < _LAST_WEEK:
        raise MalformedFrame(f"week {week} cannot be")
    return gps_time.from_week(week, checked_second(time_of_week_s))


class StreamTime:
    """Dates times of week: by the receiver's own date, else by the ephemerides, else by the caller's reference."""

    def __init__(self, reference_time: float | None = None) -> None:
        self.reference_time = reference_time
        self._now: float | None = None
        self._stated = False
        self._ephemeris_times: dict[int, float] = {}
        self._leap_s: int | None = None
        self._next_leap: tuple[float, int] | None = None

    @property
    def now(self) -> float | None:
        """The stream's present to within hours, if the stream itself has told."""
        return self._now

    @property
    def leap_seconds(self) -> int | None:
        if self._next_leap and self._now is not None and self._now >= self._next_leap[0]:
            return self._next_leap[1]
        return self._leap_s

    def state(self, time: float) -> float:
        """Takes note of a full date from the receiver, and returns it."""
        self._now, self._stated = checked_time(*gps_time.to_week(time)), True
        return time

    def note_ephemeris(self, satellite: int, toe: float) -> None:
        """Receivers repeat old ephemerides of satellites out of view, so the median decides."""
        self._ephemeris_times[satellite] = toe
        median = median_high(self._ephemeris_times.values())
        if not self._stated or self._now is None or median - self._now > WEEK_S / 2:  # a stated date can go stale
            self._now = median

    def state_leap_seconds(self, leap_s: int) -> None:
        if 0 <= leap_s < 100:
            self._leap_s, self._next_leap = leap_s, None

    def announce_leap_second(self, leap_s: int, next_leap_s: int, week: int, day: int) -> None:
        """GPS's UTC parameters: the count changes at the end of `day` (1 to 7) of `week` (modulo 256)."""
        self.state_leap_seconds(leap_s)
        if abs(next_leap_s - leap_s) == 1 and self._now is not None:
            midnight = gps_time.nearest(gps_time.from_week(week, day * DAY_S), self._now, 256 * WEEK_S)
            self._next_leap = midnight + next_leap_s, next_leap_s

    def date(self, time_of_week_s: float) -> float | None:
        """The GPS time of a time of week in the stream's present, or None while the week is unknown."""
        if self._now is not None:
            self._now = gps_time.nearest(time_of_week_s, self._now)
            return self._now
        if self.reference_time is None or not self.reference_time >= _OLDEST_REFERENCE:
            return None
        self.reference_time = gps_time.nearest(time_of_week_s, self.reference_time)
        return self.reference_time

    def full_week(self, short_week: int) -> int:
        """The GPS week of a 10-bit week number."""
        if self._now is not None:
            first = int(self._now // WEEK_S) - ROLLOVER_WEEKS // 2
        elif self.reference_time is not None and self.reference_time >= _OLDEST_REFERENCE:
            # A host may replay an old log, so look further back from its clock than ahead.
            week = int(self.reference_time // WEEK_S)
            first = max(week - ROLLOVER_WEEKS * 3 // 4, min(FIRST_ASSUMED_WEEK, week - 1))
        else:
            first = FIRST_ASSUMED_WEEK
        return first + (short_week - first) % ROLLOVER_WEEKS

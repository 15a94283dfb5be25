"""Even stamps for a sensor that samples on its own steady clock and is stamped late by a varying amount.

Arrival against sample number lies on or above a straight line. The earliest arrival of each block of samples is a point
on that line. A sample is stamped at once, from the line as the blocks before it gave it.
"""

from collections import deque
from statistics import median

_BLOCK_S = 0.5
_BLOCKS = 21
_GAP_S = 0.5
_AHEAD_S = 0.005  # a stamp may lead its arrival by this much while it is slewed back
_SLEW = 0.02  # of a period, in each sample


class StampSmoother:
    def __init__(self, period_s: float | None = None) -> None:
        """With no period given, stamps pass unchanged until the first block has shown it."""
        self.period_s = period_s
        self.lost = 0  # samples that never came, as far as the arrivals show
        self._slopes: deque[float] = deque(maxlen=_BLOCKS)
        self._arrival: float | None = None
        self._restart(0.0)

    def _restart(self, arrival: float) -> None:
        self._number = 0
        self._stamp = arrival
        self._line = (0, arrival)  # a sample's number and its time
        self._earliest: tuple[int, float] | None = None  # of the block before
        self._block = [(0, arrival)]

    def stamp(self, arrival: float, periods: int = 1) -> float:
        """The time of the next sample, `periods` after the last. It increases unless the clock is set back."""
        before, self._arrival = self._arrival, arrival
        if before is None or not -_GAP_S < arrival - before < max(_GAP_S, 3 * (self.period_s or 0.0)):
            self._restart(arrival)
            return arrival
        self._number += periods
        self._block.append((self._number, arrival))
        if arrival - self._block[0][1] >= _BLOCK_S:
            self._close_block()
        stamp = arrival
        if self.period_s is not None:
            if self._lateness((self._number, arrival)) < 0:
                self._line = (self._number, arrival)
            stamp = self._stamp + periods * self.period_s
            error_s = self._time_of(self._number) - stamp
            limit_s = _SLEW * self.period_s if abs(error_s) < 0.7 * self.period_s else abs(error_s)
            stamp = min(stamp + max(-limit_s, min(limit_s, error_s)), arrival + _AHEAD_S)
        self._stamp = max(stamp, self._stamp + 1e-5)
        return self._stamp

    def _time_of(self, number: int) -> float:
        return self._line[1] + (number - self._line[0]) * (self.period_s or 0.0)

    def _lateness(self, sample: tuple[int, float]) -> float:
        return sample[1] - self._time_of(sample[0])

    def _close_block(self) -> None:
        block, self._block = self._block[:-1], self._block[-1:]
        if self.period_s is None:
            (first_number, first), (last_number, last) = block[0], self._block[0]
            self.period_s = (last - first) / (last_number - first_number)
        # The later half only, so that the points are far enough apart to give a slope, and follow a loss promptly.
        earliest = min(block[len(block) // 2 :], key=self._lateness)
        if len(self._slopes) > 4:
            self.lost += max(0, round(self._lateness(earliest) / self.period_s - 0.2))
        if self._earliest is not None:
            # A lost sample spoils one slope, which the median passes over.
            self._slopes.append((earliest[1] - self._earliest[1]) / (earliest[0] - self._earliest[0]))
            self.period_s = max(median(self._slopes), 1e-5)
        self._line = self._earliest = earliest

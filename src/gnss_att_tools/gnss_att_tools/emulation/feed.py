"""The file through which the testbed gives a chip's model, in a node's process, its power and its samples."""

import math
import os
from pathlib import Path

import numpy as np

from gnss_att_common.arrays import Array

_ROWS = 8192  # a ring, well beyond the few seconds that the testbed writes ahead
_HEADER = 4  # power on since, the first sample's time, the interval, the number of values in a sample


class Feed:
    """Times are monotonic seconds."""

    def __init__(self, path: str | Path) -> None:
        numbers = np.asarray(np.memmap(path, float, "r+"))
        self._header, self._ring = numbers[:_HEADER], numbers[_HEADER:].reshape(_ROWS, int(numbers[3]))
        self._written = 0

    @classmethod
    def create(cls, path: Path, rate_hz: float, width: int) -> "Feed":
        np.array([math.nan, 0.0, 1 / rate_hz, width]).tofile(path)
        os.truncate(path, 8 * (_HEADER + _ROWS * width))
        return cls(path)

    def append(self, time: float, values: Array) -> None:
        if not self._written:
            self._header[1] = time
        self._ring[self._written % _ROWS] = values
        self._written += 1

    def at(self, time: float) -> Array:
        _, first, interval_s, _ = self._header.tolist()
        number, share = divmod(max(0.0, (time - first) / interval_s), 1.0)
        before, after = self._ring[int(number) % _ROWS].tolist(), self._ring[(int(number) + 1) % _ROWS].tolist()
        return np.array([(1 - share) * one + share * other for one, other in zip(before, after, strict=True)])

    def plug(self, now: float) -> None:
        self._header[0] = now

    def unplug(self) -> None:
        self._header[0] = math.nan

    def on_since(self) -> float | None:
        time = self._header.item(0)
        return None if math.isnan(time) else time

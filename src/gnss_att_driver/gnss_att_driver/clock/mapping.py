"""The offset from GPS time to the host's monotonic clock.

Arrival less GPS time is that offset plus a latency that varies but has a floor, so the earliest arrivals trace the
offset. One source leads: the time pulse, else receiver A, else B. The others' latencies are measured against it, so
that the offset does not move when the lead changes hands. The filter estimates a constant error of the offset, which
makes a steady offset worth more than an exact one.
"""

import math
from dataclasses import dataclass, field

_DRIFT = 1e-4  # the fastest that a host's crystal runs ahead of GPS time
_SLEW = 5e-4  # the fastest that a settled offset is corrected
_SETTLING_S = 3.0
_FRESH_S = 3.0
_JUMP_S = 0.5  # beyond any change of latency
_FORGET_S = 600.0
_LONGEST_LATENCY_S = 0.6  # past this, the pulse cannot be the start of the second that the data names


@dataclass
class Arrivals:
    """What one receiver's epochs have shown."""

    floor_s: float  # the least arrival less GPS time, let rise at the drift rate
    latency_s: float  # the floor less the offset
    first: float
    last: float
    stray_s: float | None = None  # an arrival less GPS time far from the floor
    stray_since: float = 0.0

    def add(self, delay_s: float, now: float) -> None:
        floor_s = self.floor_s + _DRIFT * (now - self.last)
        backlog_ends = delay_s < floor_s and now - self.first < _SETTLING_S
        if abs(delay_s - floor_s) > _JUMP_S and not backlog_ends:
            # A stalled link or one wrong tag passes. Only a delay that stays means that a clock has jumped.
            if self.stray_s is None or abs(delay_s - self.stray_s) > _JUMP_S / 2:
                self.stray_s, self.stray_since = delay_s, now
            if now - self.stray_since < _SETTLING_S / 2:
                return
            floor_s = self.stray_s
        self.floor_s, self.last, self.stray_s = min(floor_s, delay_s), now, None


@dataclass
class TimeMapping:
    """Times are monotonic seconds unless named otherwise."""

    assumed_latency_s: float
    offset_s: float | None = None  # monotonic less GPS time
    source: str = "none"  # "pps", "a" or "b"
    started: float = 0.0
    updated: float = 0.0
    pulse: float | None = None
    receivers: dict[str, Arrivals] = field(default_factory=dict)

    def add(self, antenna: str, gps_time: float, now: float, pulse: float | None = None) -> None:
        """An epoch that arrived just now, and the time of a pulse if there is a new one."""
        if self.offset_s is not None and abs(now - self.updated) > _FORGET_S:
            self.offset_s, self.receivers = None, {}
        if self.offset_s is None:
            self.started = now
        if pulse is not None:
            self.pulse = pulse
        delay_s = now - gps_time
        self.receivers.setdefault(antenna, Arrivals(delay_s, self.assumed_latency_s, now, now)).add(delay_s, now)
        fresh = {name: each for name, each in sorted(self.receivers.items()) if now - each.last < _FRESH_S}
        if not fresh:
            return
        settled = [name for name, each in fresh.items() if each.last - each.first >= _SETTLING_S]
        self.source = (settled or list(fresh))[0]
        leader = fresh[self.source]
        target_s = leader.floor_s - leader.latency_s
        if (latency_s := self._latency_by_pulse(leader, now)) is not None:
            self.source, target_s = "pps", leader.floor_s - latency_s
        for each in fresh.values():
            if abs(each.floor_s - target_s) < 1.0:
                each.latency_s = each.floor_s - target_s
        self._approach(target_s, now)

    def _latency_by_pulse(self, leader: Arrivals, now: float) -> float | None:
        if self.pulse is None or now - self.pulse > _FRESH_S:
            return None
        early_s = 0.01  # a receiver's tags may run ahead of its pulse
        latency_s = (leader.floor_s - self.pulse + early_s) % 1.0 - early_s
        return latency_s if latency_s < _LONGEST_LATENCY_S else None

    def _approach(self, target_s: float, now: float) -> None:
        error_s = math.inf if self.offset_s is None else target_s - self.offset_s
        if self.offset_s is None or self.source == "pps" or now - self.started < _SETTLING_S or abs(error_s) > _JUMP_S:
            self.offset_s = target_s
        else:
            self.offset_s += math.copysign(min(abs(error_s), _SLEW * max(0.0, now - self.updated)), error_s)
        self.updated = max(now, self.updated)

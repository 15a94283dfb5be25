"""How far a heading that no fix holds may be off.

Only the vehicle's accelerations show such a heading, so faulty gyros can carry it far between two of them. One large
miss may be a poor start. After more, the heading is right only now and then, and none is published.
"""

import math

from gnss_att_fusion.core.kalman import Filter
from gnss_att_fusion.integrity.supervisor.memory import SupervisorMemory

_UPSET = math.radians(15.0)
_UPSET_SPACING_S, _UPSET_TIME_S, _MOST_UPSETS = 8.0, 120.0, 1.4
_DISSENT_S, _FIX_HOLDS_S = 30.0, 3.0
_AGREEMENT = math.radians(6.0)


class HeadingDoubt:
    def __init__(self, kalman: Filter, memory: SupervisorMemory) -> None:
        self.was_shown = False  # by a fix or by the motion, since it started
        self._kalman, self._memory = kalman, memory
        self._last_miss = self._dissent = self._turned = 0.0
        self._dissent_time = self._fix_time = -math.inf

    def span(self, field_miss: float) -> float:
        """The motion's last dissent, or what gyros that miss a share of each turn may have missed since a witness."""
        dissent = self._dissent if self._kalman.time - self._dissent_time < _DISSENT_S else 0.0
        if self._has_fix or not math.isnan(field_miss):
            return dissent
        return max(dissent, self._memory.imu_doubt.yaw_share * abs(self._turned))

    def follow_turn(self, interval: float) -> None:
        self._turned += self._kalman.rate_enu.item(2) * interval

    @property
    def _has_fix(self) -> bool:
        return self._kalman.time - self._fix_time < _FIX_HOLDS_S

    @property
    def _upsets(self) -> float:
        age_s = abs(self._kalman.time - self._memory.upset_time)
        return self._memory.heading_upsets * math.exp(-age_s / _UPSET_TIME_S)

    def restart(self, is_shown: bool) -> None:
        self.was_shown, self._dissent, self._turned = is_shown, 0.0, 0.0

    def hear(self, size: float, sd: float, is_fix: bool) -> None:
        """A fix or the motion asks for a turn of this size."""
        self.was_shown |= size < max(2 * sd, _AGREEMENT)
        self._turned = 0.0
        if is_fix:
            self._fix_time = self._kalman.time
        if size + 2 * sd < self._dissent:
            self._dissent = 0.0
        elif size > 2 * sd and not self._has_fix:
            self._dissent, self._dissent_time = size, self._kalman.time

    def note_miss(self, angle: float) -> None:
        """The heading may have been off by this much. One such miss counts once, however long it is remembered."""
        memory, time, last, self._last_miss = self._memory, self._kalman.time, self._last_miss, angle
        is_new = angle > max(_UPSET, 1.1 * last) and abs(time - memory.upset_time) > _UPSET_SPACING_S
        if is_new and self._kalman.navigating and not self._has_fix:
            count = 2.0 if angle > 3 * _UPSET and self.was_shown else 1.0
            memory.heading_upsets, memory.upset_time = self._upsets + count, time

    def is_unstable(self, field_miss: float) -> bool:
        """`field_miss` is NaN where there is no sound field to bear the heading out."""
        if self._upsets < _MOST_UPSETS or abs(field_miss) < _UPSET:
            return False
        self._memory.reporter.report_once(
            "heading_unstable",
            "The IMU and the positions keep contradicting each other, so there is no heading: check the signs "
            "and the scale of the IMU's axes, and that the positions are on its clock",
        )
        return True

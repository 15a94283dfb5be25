"""Tells when a false step of the accelerometer has gone, if the step back was not seen.

Most vehicles feel the same specific force in body axes, on average: a multicopter's thrust, a wing's lift, or the
ground's support. An IMU that has turned on its mount, or a new bias, moves that mean by the step. So the step has gone
once the mean is where it was before. A vehicle with no such habit never shows that.
"""

from collections import deque
from collections.abc import Sequence
from statistics import median

import numpy as np
from numpy.typing import ArrayLike

from gnss_att_common.arrays import Vector
from gnss_att_fusion.core.quaternions import Three

_MEAN_S = 10.0
_KEPT_MEANS = 30
# The fewest usual means, the number of recent ones, and how far they may scatter as a share of the step.
_TESTS = ((3, 6, 0.5), (_KEPT_MEANS, _KEPT_MEANS, 0.8))
_NEAR = 0.25  # of the step


class ForceHabit:
    def __init__(self) -> None:
        self._usual: deque[Three] = deque(maxlen=_KEPT_MEANS)  # from before the step
        self._recent: deque[Three] = deque(maxlen=_KEPT_MEANS)
        self._sum, self._summed_s = (0.0, 0.0, 0.0), 0.0

    def add(self, force: Sequence[float], duration_s: float, has_stepped: bool) -> bool:
        """Takes the raw force in body axes. Returns whether it completes a mean."""
        (x, y, z), (a, b, c) = self._sum, force
        self._sum = x, y, z = x + a * duration_s, y + b * duration_s, z + c * duration_s
        self._summed_s = span_s = self._summed_s + duration_s
        if span_s < _MEAN_S:
            return False
        self._sum, self._summed_s = (0.0, 0.0, 0.0), 0.0
        (self._recent if has_stepped else self._usual).append((x / span_s, y / span_s, z / span_s))
        return True

    def note_step(self) -> None:
        self._recent.clear()

    def is_free_of(self, step_m_s2: Vector) -> bool:
        """Whether the last minute's mean lies where those before the step did. More scatter needs five minutes."""
        return any(
            self._is_as_usual(list(self._recent)[-count:], step_m_s2, scatter)
            for fewest, count, scatter in _TESTS
            if len(self._usual) >= fewest and len(self._recent) >= count
        )

    def _is_as_usual(self, recent: list[Three], step_m_s2: Vector, scatter: float) -> bool:
        # NumPy's median would import its masked arrays in flight.
        usual, size = np.array([median(axis) for axis in zip(*self._usual, strict=True)]), np.linalg.norm(step_m_s2)
        up = usual / max(float(np.linalg.norm(usual)), 1e-9)

        def distance(means: ArrayLike) -> float:
            """The median. The force's size varies more than its direction, so it counts as far as the step has it."""
            apart = np.atleast_2d(means) - usual
            along, across = apart @ up * (step_m_s2 @ up / size), np.linalg.norm(np.cross(apart, up), axis=1)
            return float(median(np.hypot(along, across)) / size)

        return max(distance(self._usual), distance(recent)) < scatter and distance(np.mean(recent, axis=0)) < _NEAR

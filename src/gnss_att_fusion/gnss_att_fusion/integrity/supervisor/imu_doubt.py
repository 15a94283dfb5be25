"""How far the attitude may be off because the IMU is not what its model says. The published σ spans that.

| The IMU has | It may be off by |
|---|---|
| Missed a measurement | As much again, for seconds after one miss and for a minute after many |
| Drifted against the aids | As much again while that lasts, and by its usual drift for a minute more |
| Done either in a turn | The same share of the present turn, until turns have shown it to be right |
| Grown noisy | What that noise adds up to in two seconds |
| Felt a step that the vehicle did not make | The part of it that has not gone into the bias, while it lasts |
"""

import math
from collections.abc import Sequence

import numpy as np

from gnss_att_common.arrays import Vector
from gnss_att_common.geodesy import STANDARD_GRAVITY_M_S2
from gnss_att_fusion.integrity.drift_witness import INTERVAL_S, DriftWitness
from gnss_att_fusion.integrity.force_habit import ForceHabit
from gnss_att_fusion.integrity.force_step import ForceStep
from gnss_att_fusion.integrity.gyro_noise import GyroNoise

_MISS_TIME_S, _DRIFT_TIME_S, _SHARE_TIME_S, _FIX_TIME_S = 1.5, 20.0, 90.0, 4.0
_LARGEST_USUAL_DRIFT = math.radians(2.0)  # a larger one is an event, and no habit
_TELLING_TURN = math.radians(20.0)  # a smaller one says little about the share
_STEP_ECHO_S = 12.0  # the drift witness's window
_LARGEST_SHARE = 2.0  # of an axis that is reversed


class ImuDoubt:
    def __init__(self) -> None:
        self.miss = 0.0
        self.force_step: ForceStep | None = None  # the sum of those that have been found
        self.yaw_share = 0.0  # the largest share of a turn that the heading has lately missed, whatever the cause
        self.noise = GyroNoise()
        self._habit = ForceHabit()
        self._step_span: tuple[float, float] | None = None  # the times of the first false step and the last
        self._usual_squares = 0.0, 0.0  # of the drift in tilt and in yaw
        self._products = self._travel_squares = 0.0  # the sums of a regression of the misses on the turns

    def excuse(self) -> None:
        self._usual_squares, self._products = (0.0, 0.0), 0.0

    def fade(self, interval: float, strains: float) -> None:
        self.miss *= math.exp(-interval / (_MISS_TIME_S * max(1.0, strains) ** 2))

    def add_drift(self, drift: DriftWitness) -> None:
        (tilt, yaw), share = self._usual_squares, INTERVAL_S / _DRIFT_TIME_S
        self._usual_squares = (
            tilt + (min(drift.tilt, _LARGEST_USUAL_DRIFT) ** 2 - tilt) * share,
            yaw + (min(drift.yaw, _LARGEST_USUAL_DRIFT) ** 2 - yaw) * share,
        )
        share = INTERVAL_S / _SHARE_TIME_S
        self._products += (max(drift.tilt, drift.yaw, self.miss) * drift.travel - self._products) * share
        self.yaw_share = max(self.yaw_share * (1 - share), drift.yaw / max(drift.travel, _TELLING_TURN))
        self._travel_squares += (drift.travel**2 - self._travel_squares) * share

    def add_force(self, force: Sequence[float], duration_s: float) -> None:
        step = self.force_step
        if self._habit.add(force, duration_s, step is not None) and step and self._habit.is_free_of(step.body_m_s2):
            self.force_step = None

    def add_step(self, step: ForceStep) -> None:
        self._habit.note_step()
        self._step_span = self._step_span[0] if self._step_span else step.time, step.time
        if (before := self.force_step) is not None:
            step = ForceStep(step.time, before.body_m_s2 + step.body_m_s2, before.bias_before)
            if np.linalg.norm(step.body_m_s2) < np.linalg.norm(before.body_m_s2) / 3:
                self.force_step = None
                return
        self.force_step = step

    def take_ended_step(self, time: float) -> tuple[float, float] | None:
        """Once a false step and its effects have gone: the span in which it may have made the IMU miss."""
        if self.force_step is not None or (span := self._step_span) is None or time < span[1] + _STEP_ECHO_S:
            return None
        self._step_span = None
        return span[0] - 1.0, span[1] + _STEP_ECHO_S

    def of_gyros(self, drift: DriftWitness, fix_miss: float, fix_age_s: float) -> tuple[float, float]:
        """In tilt and in heading. A fresh fix shows how far the heading has drifted."""
        share = min(self._products / (self._travel_squares + 0.1 * _TELLING_TURN**2), _LARGEST_SHARE)
        either = max(self.miss, share * drift.recent_travel, 2 * self.noise.angle_sd)
        usual_tilt, usual_yaw = 2 * math.sqrt(self._usual_squares[0]), 2 * math.sqrt(self._usual_squares[1])
        yaw = max(drift.yaw, usual_yaw)
        yaw = min(yaw, 2 * fix_miss + yaw * min(fix_age_s / _FIX_TIME_S, 1.0))
        return max(either, drift.tilt, usual_tilt), max(either, yaw)

    def of_step(self, accel_bias: Vector) -> float:
        if (step := self.force_step) is None:
            return 0.0
        return math.dist(step.body_m_s2.tolist(), (accel_bias - step.bias_before).tolist()) / STANDARD_GRAVITY_M_S2

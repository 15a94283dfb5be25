"""Heading from motion: the turn that lays the IMU's path on the GNSS path. It needs acceleration, in any direction.

With east + i·north as one complex number, GNSS path = w × IMU path + a cubic in time, which is linear in w. The cubic
takes up the unknown start, speed, tilt and gyro bias. So any heading is found at once, with no first guess.
"""

import math
from collections import deque

import numpy as np

from gnss_att_common.arrays import Vector
from gnss_att_common.geodesy import ecef_from_geodetic
from gnss_att_common.records import Position, Velocity
from gnss_att_fusion import state
from gnss_att_fusion.aids.gate import Gate
from gnss_att_fusion.heading import Heading
from gnss_att_fusion.inertial import increments, rotated
from gnss_att_fusion.kalman import Filter
from gnss_att_fusion.tally import Tally

_WINDOW_S = 8.0
_SPACING_S = 0.35
_USEFUL_SD = math.radians(8.0)
_SCALE_TOLERANCE = 0.3  # the two paths are equally long
_PATH_NOISE_M, _SPEED_NOISE_M_S = 0.03, 0.03  # what the IMU adds over a window
_COMPLEX = np.array([1.0, 1.0j, 0.0])


class MotionAid:
    def __init__(self, lever_arm: Vector, heading: Heading, tally: Tally) -> None:
        self._gate = Gate("motion", tally)
        self._lever_arm, self._heading = lever_arm, heading
        self._positions: deque[tuple[float, Vector, float]] = deque(maxlen=32)  # time, vector, horizontal variance
        self._velocities: deque[tuple[float, Vector, float]] = deque(maxlen=32)
        self._tried_time = -math.inf
        self._own = False

    def add(self, measurement: Position | Velocity) -> None:
        kept = self._positions if isinstance(measurement, Position) else self._velocities
        if self._heading.proven or (kept and measurement.time < kept[-1][0] + _SPACING_S):
            return
        variance = float(measurement.covariance_enu[:2, :2].trace()) / 2
        if isinstance(measurement, Velocity):
            kept.append((measurement.time, measurement.enu, variance + _SPEED_NOISE_M_S**2))
            return
        if measurement.own != self._own:
            kept.clear()
            self._own = measurement.own
        ecef = ecef_from_geodetic(measurement.latitude, measurement.longitude, measurement.height_m)
        kept.append((measurement.time, ecef, variance + _PATH_NOISE_M**2))

    def fuse(self, kalman: Filter) -> None:
        if not kalman.heading_known:
            self._heading.proven = False
        if self._heading.proven or not kalman.navigating:
            return
        if kalman.time - self._tried_time < (2.0 if kalman.heading_known else 0.5):
            return
        self._tried_time = kalman.time
        if (solution := self._solve(kalman)) is None:
            return
        turn, sd = solution
        angle, test_ratio = math.atan2(turn.imag, turn.real), abs(abs(turn) - 1) / _SCALE_TOLERANCE
        self._gate.record(kalman, (angle,), test_ratio, test_ratio <= 1.0)
        if test_ratio <= 1.0:
            drift = math.sqrt(kalman.variance(state.GYRO_BIAS)) * _WINDOW_S / 2
            self._heading.hear_motion(kalman, angle, math.hypot(sd, drift))

    def _solve(self, kalman: Filter) -> tuple[complex, float] | None:
        """The factor w and its σ, if the motion shows it."""
        now, offset_s, lever_arm = kalman.point, kalman.time_offset_s, self._lever_arm.tolist()
        oldest = max(now.time - _WINDOW_S, kalman.inertial.earliest_time) + offset_s
        rows = []  # of time, IMU vector, GNSS value, variance, and whether it is a velocity
        for time, ecef, variance in self._positions:
            if time > oldest:
                point = kalman.inertial.at(time - offset_s)
                path = np.add(increments(now, point)[1], rotated(point.inertial_from_body, *lever_arm))
                measured = _COMPLEX @ kalman.place.enu_from_ecef @ (ecef - kalman.pose.position_ecef)
                rows.append((point.time - now.time, path, measured, variance, False))
        for time, enu, variance in self._velocities:
            if time > oldest:
                point = kalman.inertial.at(time - offset_s)
                swing = rotated(point.inertial_from_body, *np.cross(point.rate, lever_arm))
                rows.append(
                    (point.time - now.time, np.add(increments(now, point)[0], swing), _COMPLEX @ enu, variance, True)
                )
        if len(rows) < 8:
            return None

        times, paths, values, variances, is_velocity = (np.array(column) for column in zip(*rows, strict=True))
        powers = times[:, None] ** np.arange(4)
        slopes = np.column_stack([np.zeros(len(times)), powers[:, :3] * [1, 2, 3]])
        level_paths = paths @ (_COMPLEX @ kalman.enu_from_body @ now.matrix().T)
        design = np.column_stack([level_paths, np.where(is_velocity[:, None], slopes, powers)])
        # The filter's own tilt is not relied on: a wrong heading bends it.
        tilt_sd = math.hypot(math.radians(10.0), math.sqrt(kalman.variance(state.TILT)))
        bias_sd = math.hypot(math.radians(0.3), math.sqrt(kalman.variance(state.GYRO_BIAS)))
        prior = np.array([10.0, 1e4, 1e3, 9.8 * tilt_sd / 2, 9.8 * bias_sd / 6]) ** -2
        weighted = design.conj().T / variances
        covariance = np.linalg.inv(weighted @ design + np.diag(prior))
        solution = covariance @ weighted @ values
        misfit = float((np.abs(values - design @ solution) ** 2 / variances).sum()) / (2 * (len(rows) - 5))
        sd = math.sqrt(abs(covariance[0, 0]) * max(1.0, misfit))
        return (complex(solution[0]), sd) if sd < _USEFUL_SD else None

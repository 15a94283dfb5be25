"""Gravity, for roll and pitch without GNSS (Eling et al. 2015, section 4).

The paper compares each accelerometer sample with gravity. VQF (Laidig and Seel 2023) does far better by low-pass
filtering the force in a near-inertial frame, where the vehicle's own accelerations cancel. The velocity state is that
force's integral, so measuring "the velocity stays near its mean" is the same second-order filter, inside the one
Kalman filter. Nothing is handed over when GNSS comes or goes, and a good gyro is trusted for longer than a poor one.
"""

import math
from dataclasses import replace

import numpy as np

from gnss_att_fusion import state
from gnss_att_fusion.aids.gate import Gate
from gnss_att_fusion.kalman import Filter, Measurement
from gnss_att_fusion.tally import Tally

_INTERVAL_S = 0.2
_CALM_DENSITY = 0.12**2  # (m/s)² s: the slow part of the velocity of something that stays where it is
_CALM_M_S = 0.4
_TRAVEL_TIME_S = 1.5  # velocity that lasts this long is travel, and not shaking
_TRAVEL_MEMORY_S = 10.0
_TRAVEL_DENSITY_S = 2.0
_TRAVEL_WALK_PER_S = 0.1
_UPSET = math.radians(40.0)  # no vehicle's mean force leans this far for long
_UPSET_TIME_S = 8.0
_JACOBIAN = np.eye(3, state.SIZE, state.VELOCITY.start)


class GravityAid:
    def __init__(self, tally: Tally) -> None:
        self._gate = Gate("gravity", tally)
        self._time = math.nan
        self._slow_velocity = np.zeros(3)
        self._travel = 0.0  # the mean square of the slow velocity
        self._mean_acceleration = np.zeros(3)
        self._guessed_s = 0.0  # for how long tilt has rested on this aid alone

    @property
    def velocity_density(self) -> float:
        """How fast the mean velocity wanders."""
        return _TRAVEL_WALK_PER_S * self._travel

    def upset(self, kalman: Filter) -> bool:
        """Whether the tilt is too wrong for a linear filter to bring it back."""
        east, north, up = self._mean_acceleration.tolist()
        return math.atan2(math.hypot(east, north), up + kalman.place.gravity_m_s2) > _UPSET

    def start(self, kalman: Filter) -> None:
        """From here on the velocity state is the change from the present one, and the position is unused."""
        kalman.navigating = False
        kalman.set_pose(replace(kalman.pose, velocity_ecef=np.zeros(3)))
        kalman.forget(state.MOTION, 1.0)
        self._time, self._slow_velocity, self._mean_acceleration = kalman.time, np.zeros(3), np.zeros(3)

    def stop(self, kalman: Filter) -> None:
        """A steady acceleration passes for tilt, so GNSS must be free to correct more than the filter expects."""
        kalman.widen(state.TILT, math.sqrt(kalman.hidden_tilt_variance))
        if self._guessed_s > 0.0:
            kalman.widen(state.TILT, math.radians(3.0))
            kalman.widen(state.GYRO_BIAS, math.radians(0.2))
            kalman.widen(state.ACCEL_BIAS, 0.03)
        self._guessed_s = 0.0

    def fuse(self, kalman: Filter, at_rest: bool) -> None:
        interval = kalman.time - self._time
        if interval < _INTERVAL_S:
            return
        self._time = kalman.time
        self._guessed_s = 0.0 if at_rest else self._guessed_s + interval
        kalman.forget(state.POSITION, 1.0)
        velocity_enu = kalman.velocity_enu
        self._mean_acceleration += (kalman.acceleration_enu - self._mean_acceleration) * (interval / _UPSET_TIME_S)
        self._slow_velocity += (velocity_enu - self._slow_velocity) * min(1.0, interval / _TRAVEL_TIME_S)
        east, north, _ = self._slow_velocity.tolist()
        travel = max(0.0, east * east + north * north - kalman.variance(slice(3, 5)) - _CALM_M_S**2)
        self._travel = max(travel, self._travel * math.exp(-interval / (1.0 if at_rest else _TRAVEL_MEMORY_S)))
        variance = (_CALM_DENSITY + _TRAVEL_DENSITY_S * self._travel) / interval
        # Shaking is far larger than this variance and cancels only if none of it is left out, so the gate is open.
        covariance = np.diag([variance, variance, 1.0 + variance + velocity_enu[2] ** 2])
        self._gate.fuse(kalman, Measurement(-velocity_enu, _JACOBIAN, covariance), limit=1e6)

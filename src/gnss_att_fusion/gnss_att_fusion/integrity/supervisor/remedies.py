"""Every reset and every widening of the filter, each named for what has happened."""

import math
from dataclasses import replace

import numpy as np

from gnss_att_common.arrays import Vector
from gnss_att_fusion.core import state
from gnss_att_fusion.core.kalman import Filter
from gnss_att_fusion.core.noise import MAG_OFFSET_SD, MAG_WANDER_SD, TIME_OFFSET_SD_S
from gnss_att_fusion.integrity.supervisor.memory import Calibration

_UNKNOWN_SPEED_M_S = 30.0
_GAP_ANGULAR_ACCELERATION, _GAP_JERK = 2.0, 10.0  # what a vehicle may do unseen
_LEARNING_S = 2.0  # a miss of an angle may come from a gyro bias that has acted for this long
_SWITCH_ON_WALKS = 500.0  # a gyro's bias changes at switch-on by this many times its walk in one second
_BIAS_MAY_HAVE_STEPPED = math.radians(0.5)
_LARGEST_SCALE_CHANGE = 0.05
_LARGEST_BIAS_CHANGE = math.radians(3.0)
_UNUSED_WITHOUT_GNSS = [0, 1, 2, 5]  # position, and the velocity upwards


class Remedies:
    def __init__(self, kalman: Filter, lever_arm: Vector) -> None:
        self._kalman, self._lever_arm = kalman, lever_arm

    # The IMU

    def recall(self, calibration: Calibration) -> None:
        """Starts from the errors that an earlier alignment found. The IMU may have been switched off and on since."""
        kalman, kept = self._kalman, state.CALIBRATION
        kalman.values[kept], kalman.covariance[kept, kept] = calibration.values, calibration.covariance
        kalman.widen(state.GYRO_BIAS, math.radians(_SWITCH_ON_WALKS * kalman.noise.figures.gyro_bias_walk_deg_s))
        kalman.widen(state.ACCEL_BIAS, 0.03)
        self.open_clock_offset(0.002)
        kalman.trusted_offset_s = calibration.time_offset_s

    def start_from(self, values: Vector, offset_sd_s: float) -> None:
        """An earlier pass's values only place the linearisation. The variances stay wide, or data counts twice."""
        kalman = self._kalman
        kalman.forget(state.GYRO_BIAS, math.radians(0.3))
        kalman.forget(state.TIME_OFFSET, min(offset_sd_s, kalman.sd(state.TIME_OFFSET)))
        if values[state.BASELINE_MOUNTING].any():
            kalman.forget(state.BASELINE_MOUNTING, math.radians(1.0))
        for states in (state.BIASES, state.TIME_OFFSET, state.BASELINE_MOUNTING):
            kalman.values[states] = values[states]
        kalman.trusted_offset_s = kalman.time_offset_s

    def bridge_gap(self, gap_s: float) -> None:
        self._kalman.widen(state.ATTITUDE, _GAP_ANGULAR_ACCELERATION * gap_s**2 / 4)
        self._kalman.widen(state.VELOCITY, _GAP_JERK * gap_s**2 / 4 + 0.3 * gap_s)

    def allow_for_saturation(self, angle: float, speed_m_s: float) -> None:
        self._kalman.widen(state.ATTITUDE, angle)
        self._kalman.widen(state.VELOCITY, speed_m_s)

    def allow_for_clock_step(self, sd_s: float) -> None:
        """If the gap was a step of the stamps, the pose has run ahead by as long as the offset has fallen."""
        kalman, direction = self._kalman, np.zeros((state.SIZE, 1))
        direction[state.NAVIGATION, 0] = np.concatenate([kalman.velocity_enu, kalman.acceleration_enu, kalman.rate_enu])
        direction[state.POSITION] *= kalman.navigating
        direction[state.TIME_OFFSET] = kalman.estimates_offset
        kalman.widen_along(direction * sd_s)
        kalman.offset_leeway_s = min(kalman.offset_leeway_s + 2 * sd_s, 1.0)

    def open_clock_offset(self, sd_s: float) -> None:
        """Up to its σ at the start."""
        kalman = self._kalman
        if kalman.estimates_offset and (room := TIME_OFFSET_SD_S**2 - kalman.sd(state.TIME_OFFSET) ** 2) > 0.0:
            kalman.widen(state.TIME_OFFSET, min(sd_s, math.sqrt(room)))

    def allow_for_tilt_error(self, angle: float, miss_m: float = 0.0) -> None:
        """The positions have left the IMU's path, as a tilt of `angle` or a change of the biases would make them."""
        kalman = self._kalman
        kalman.widen(state.MOTION, miss_m / 2)
        kalman.widen(state.TILT, angle)
        if angle > _BIAS_MAY_HAVE_STEPPED:
            kalman.excitation.show_accel_bias()
        kalman.widen(state.ACCEL_BIAS, min(angle * kalman.place.gravity_m_s2 / 2, 1.0))
        self._widen_gyro_bias(kalman.enu_from_body[:2], angle / _LEARNING_S)

    def allow_for_heading_error(self, angle: float) -> None:
        """Only on the word of something that can show the heading again: nothing else would ever close it."""
        self._kalman.widen(state.YAW, angle)
        self._widen_gyro_bias(self._kalman.enu_from_body[2:], angle / _LEARNING_S)

    def allow_for_scale_error(self, angle: float) -> None:
        """A miss after a large turn may be a share of that turn."""
        if (turned := self._kalman.excitation.travel) > 5 * angle:
            self._kalman.widen(state.GYRO_SCALE, min(angle / turned, _LARGEST_SCALE_CHANGE))

    def _widen_gyro_bias(self, axes_body: Vector, sd: float) -> None:
        directions = np.zeros((state.SIZE, len(axes_body)))
        directions[state.GYRO_BIAS] = axes_body.T * min(sd, _LARGEST_BIAS_CHANGE)
        self._kalman.widen_along(directions)

    # Heading

    def start_heading(self, angle: float, sd: float) -> None:
        """A jump by `angle`, anticlockwise."""
        kalman = self._kalman
        kalman.turn(angle, sd, self._lever_arm)
        # The Earth's rate was taken off along the old north, and the bias has made up for it.
        kalman.widen(state.GYRO_BIAS, abs(2 * math.sin(angle / 2) * kalman.place.earth_rate_enu[1]))
        if kalman.navigating:  # the velocity has been integrated along the wrong heading
            kalman.widen(state.VELOCITY, abs(math.sin(angle / 2)) * math.hypot(*kalman.acceleration_enu[:2]))
        kalman.values[state.MAG_ERRORS] = 0.0
        kalman.heading_known = True

    def drop_heading(self) -> None:
        self._kalman.heading_known = False
        if self._kalman.sd(state.YAW) > 0.5:
            self._kalman.forget(state.YAW, 0.1)

    def forget_multipath(self) -> None:
        self._kalman.forget(state.BASELINE_ERROR, 1.0)

    def open_baseline_direction(self, sd: float) -> None:
        kalman = self._kalman
        directions = np.zeros((state.SIZE, 3))  # the fixes have shown only the sum of direction and heading
        directions[state.BASELINE_MOUNTING], directions[state.YAW] = np.eye(3), -kalman.enu_from_body[2]
        kalman.widen_along(directions * sd)
        kalman.widen(state.ATTITUDE, sd / 4)
        kalman.widen(state.ACCEL_BIAS, 0.05)
        kalman.widen(state.GYRO_BIAS, math.radians(0.01))

    def close_baseline_direction(self) -> None:
        self._kalman.widen(state.YAW, float(np.linalg.norm(self._kalman.values[state.BASELINE_MOUNTING])))
        self._kalman.forget(state.BASELINE_MOUNTING, 0.0)

    def forget_field_errors(self, *further_sds: float) -> None:
        self._kalman.forget(state.MAG_OFFSET, math.hypot(MAG_OFFSET_SD, *further_sds))
        self._kalman.forget(state.MAG_WANDER, MAG_WANDER_SD)

    # Position

    def start_position(self, antenna_ecef: Vector, sd_m: float, velocity_is_known: bool = False) -> None:
        kalman = self._kalman
        was_placed = kalman.place.known
        kalman.move(antenna_ecef, kalman.velocity_enu * kalman.navigating)
        if not was_placed:  # until now the biases have stood in for the Earth's rate and for the local gravity
            kalman.widen(state.GYRO_BIAS, float(np.linalg.norm(kalman.place.earth_rate_enu)))
            kalman.widen(state.ACCEL_BIAS, 0.02)
        kalman.forget(state.POSITION, 100.0 + 10 * sd_m)
        if not velocity_is_known:
            kalman.forget(state.VELOCITY, _UNKNOWN_SPEED_M_S)
        kalman.navigating = True

    def change_position_source(self, share: float = 1.0, sd_m: float = 0.0) -> None:
        """Another source has other errors. So has this one, for the share by which its σ has changed."""
        if share < 1.0:
            self._kalman.widen(state.POSITION_ERROR, share)
            return
        self._kalman.forget(state.POSITION_ERROR, 1.0)
        if sd_m:
            self._kalman.widen(state.POSITION, sd_m)

    def allow_for_velocity_error(self, miss_m_s: float) -> None:
        self._kalman.widen(state.VELOCITY, miss_m_s)

    # With no GNSS

    def stop_navigating(self) -> None:
        """From here on the velocity state is the change from the present one, and the position state its integral."""
        kalman = self._kalman
        kalman.navigating = False
        kalman.set_pose(replace(kalman.pose, position_ecef=kalman.place.ecef, velocity_ecef=np.zeros(3)))
        kalman.forget(state.POSITION, 1e-3)
        kalman.forget(state.VELOCITY, 1.0)

    def restart_travel(self) -> None:
        """The gravity aid's next measurement is the way travelled from here."""
        kalman = self._kalman
        level_velocity = kalman.velocity_enu[:2].dot(kalman.place.enu_from_ecef[:2])
        kalman.set_pose(replace(kalman.pose, position_ecef=kalman.place.ecef, velocity_ecef=level_velocity))
        kalman.forget(_UNUSED_WITHOUT_GNSS, 1e-3)

    def allow_for_lean(self, angle: float, gyro_bias_sd: float = 0.0, accel_bias_sd: float = 0.0) -> None:
        """With no GNSS, a lasting acceleration passes for tilt."""
        for states, sd in ((state.TILT, angle), (state.GYRO_BIAS, gyro_bias_sd), (state.ACCEL_BIAS, accel_bias_sd)):
            if sd:
                self._kalman.widen(states, sd)

    def start_rest(self, sd: float) -> None:
        self._kalman.forget(state.CREEP, sd)

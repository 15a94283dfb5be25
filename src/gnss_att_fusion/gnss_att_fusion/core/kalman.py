"""The error-state Kalman filter (Eling et al. 2015, section 3.2). It knows how to fuse; the supervisor knows when.

    prediction:  P' = Φ P Φᵀ + Q
    update:      K = P Hᵀ (H P Hᵀ + R)⁻¹        δx = K r        P' = (I − K H) P (I − K H)ᵀ + K R Kᵀ

P is the covariance of the error state, Φ its transition and Q the process noise. r, H and R are a measurement's
innovation, Jacobian and covariance. The correction δx goes into the nominal state at once.

The filter stands at the IMU's latest step. A measurement from another time is compared with the pose carried back to
that time, and its Jacobian is carried forward, so a late one costs a single update, whatever the order of arrival.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gnss_att_common.arrays import Matrix, Vector
from gnss_att_common.rotations import matrix_from_quaternion, matrix_from_rotation_vector, quaternion_from_matrix, skew
from gnss_att_fusion.core import kernels, state
from gnss_att_fusion.core.excitation import Excitation, followed
from gnss_att_fusion.core.inertial import Integral, Integrator, Three
from gnss_att_fusion.core.noise import ProcessNoise, SampleBlock, accumulated
from gnss_att_fusion.core.state import Place, Pose
from gnss_att_fusion.core.strapdown import propagate

_IDENTITY = np.eye(state.SIZE)
_PLACE_RADIUS_M = 10.0  # gravity's direction changes by 0.0001° in this distance
_SAME_TIME_S = 2e-5
_LINEAR_OFFSET_S = 0.003  # a clock offset known this well acts linearly
LINEAR_TILT = math.radians(8.0)
_LINEAR_YAW = math.radians(6.0)
_OFFSET_LEEWAY_S = 0.35  # how far the clock offset may stray from its last trusted value
_BIAS_TURN_S = 1.0
_CHANGE_TIME_S = 0.2  # in which an agile vehicle's rate or acceleration changes by its own size
_STILL_M_S, _STILL_M_S2, _STILL_RAD_S = 0.1, 0.2, 0.015  # less may be noise, which shows no clock offset
_MEAN_TIME_S = 0.7
_SHOWS_HEADING_M_S2 = 0.15
_KNOWN_YAW = math.radians(0.15)
_LATE_S = 0.03  # over a shorter span neither noise nor a change of the biases shows
_SLOPE_SPAN_S = 0.04  # rate and acceleration are averaged over this at least, to take out vibration


@dataclass(slots=True, eq=False)
class Instant:
    """The estimate at the time of a measurement."""

    position_ecef: Vector
    velocity_enu: Vector
    enu_from_body: Matrix
    acceleration_enu: Vector
    rate_enu: Vector
    transition: Matrix  # gives the error at this instant from the filter's
    shift: Vector | None  # the part of that error which is known, since the biases have been corrected since
    noise: Matrix | None  # the part that the filter's error does not explain


@dataclass(slots=True, eq=False)
class Measurement:
    residual: Vector
    jacobian: Matrix
    covariance: Matrix
    shows_tilt: bool = False  # by itself, and not through gravity


class Journal(Protocol):
    """Hears of every change of the error state, as a smoother must."""

    def transformed(self, before: Matrix, transition: Matrix, after: Matrix) -> None: ...

    def corrected(self, correction: Vector) -> None: ...


class Filter:
    def __init__(self, noise: ProcessNoise, inertial: Integrator, enu_from_body: Matrix, tilt_sd: float) -> None:
        self.noise, self.inertial = noise, inertial
        self.point = inertial.latest
        self.time = self.point.time
        self.place = Place()
        self.set_pose(Pose(self.place.ecef, np.zeros(3), self.place.ecef_from_enu @ enu_from_body))
        self.values = np.zeros(state.SIZE)  # of the states after the pose; the first nine elements are unused
        self.values[state.TIME_OFFSET] = -noise.figures.delay_s
        variance = noise.initial_variance()
        variance[state.ATTITUDE] = tilt_sd**2
        self.covariance = np.diag(variance)
        self.journal: Journal | None = None
        self.navigating = False  # position and velocity are the vehicle's own, and not the gravity aid's
        self.heading_known = False
        self.acceleration_enu, self.rate_enu = np.zeros(3), np.zeros(3)  # the means over the last step
        self.attitude_correction = np.zeros(3)  # the sum of the updates' since somebody cleared it
        self.position_correction = np.zeros(3)
        self.excitation = Excitation()
        self.estimates_offset = noise.estimates_offset
        self.trusted_offset_s, self.offset_leeway_s = 0.0, _OFFSET_LEEWAY_S
        self._mean_acceleration_enu = 0.0, 0.0, 0.0  # over about a second, which takes out vibration
        self._density = np.zeros(state.SIZE)

    @property
    def time_offset_s(self) -> float:
        return self.values.item(state.TIME_OFFSET)

    @property
    def level_acceleration_m_s2(self) -> float:
        east, north, _ = self._mean_acceleration_enu
        return math.hypot(east, north)

    @property
    def attitude_noise(self) -> float:
        """The largest spectral density of an angle's noise, in the last step."""
        return max(self._density[state.ATTITUDE].tolist())

    @property
    def shows_heading(self) -> bool:
        """Whether positions can say anything about the heading. In a hover, noise would only seem to."""
        if not (self.navigating and self.heading_known):
            return False
        return self.level_acceleration_m_s2 > _SHOWS_HEADING_M_S2 or self.sd(state.YAW) < _KNOWN_YAW

    @property
    def is_finite(self) -> bool:
        return math.isfinite(kernels.diagonal_sum(self.covariance, 0, state.SIZE) + self.enu_from_body.item(0))

    def set_pose(self, pose: Pose) -> None:
        self.pose = pose
        self.enu_from_body, self.velocity_enu = self._in_enu(pose)

    def _in_enu(self, pose: Pose) -> tuple[Matrix, Vector]:
        return kernels.in_enu(self.place.enu_from_ecef, pose.ecef_from_body, pose.velocity_ecef)

    def variance(self, states: slice) -> float:
        """The sum over these states."""
        return kernels.diagonal_sum(self.covariance, states.start, states.stop)

    def sd(self, index: int) -> float:
        variance = self.covariance.item(index, index)
        return 0.0 if variance < 0.0 else math.sqrt(variance)

    def predict(self, point: Integral, block: SampleBlock, velocity_density: Three) -> None:
        """Moves on to `point` (eq. 37). `velocity_density` is extra noise on the velocity."""
        interval, before = point.time - self.time, self.velocity_enu
        pose, transition = propagate(self.pose, self.place, self.point, point)
        if point.time // 10 != self.time // 10:  # rounding must not let the matrix stray from a rotation
            pose.ecef_from_body = matrix_from_quaternion(quaternion_from_matrix(pose.ecef_from_body))
        if self.navigating and math.dist(pose.position_ecef.tolist(), self.place.ecef.tolist()) > _PLACE_RADIUS_M:
            self.place = Place(pose.position_ecef)
        self.set_pose(pose)
        x, y, z = kernels.added_velocity(self.point.row, point.row)
        self.point, self.time = self.inertial.tidy(point), point.time
        a, b, c = block.mean[:3]
        self.acceleration_enu, self.rate_enu = kernels.step_motion(
            before, self.velocity_enu, interval, self.enu_from_body, self.values, a, b, c
        )
        acceleration = self.acceleration_enu.tolist()
        self._mean_acceleration_enu = followed(self._mean_acceleration_enu, acceleration, interval / _MEAN_TIME_S)
        bias_variance = self.variance(state.GYRO_BIAS)
        force = x / interval, y / interval, z / interval
        self.excitation.add(force, (a, b, c), self.rate_enu, interval, math.sqrt(bias_variance / 3))
        # The bias's error acts along axes that are themselves in doubt.
        turning = _BIAS_TURN_S * bias_variance * min(self.variance(state.TILT), LINEAR_TILT**2)
        acceleration_squared = math.hypot(*acceleration) ** 2
        self._density = self.noise.density(block, self.enu_from_body, acceleration_squared, velocity_density, turning)
        self._decouple(transition)
        self.values = kernels.aged(self.values, transition, self.noise.decay_rate, interval)
        self._transform(transition, accumulated(self._density, interval))

    def _decouple(self, transition: Matrix) -> None:
        """Without GNSS and a heading, velocity is reckoned from the estimated heading and says nothing about it.

        Without GNSS, "down" is where the accelerometer says it is, bias and all.
        """
        if not self.shows_heading:
            transition[state.MOTION, state.YAW] = 0.0
        if not self.navigating:
            transition[state.MOTION, state.ACCEL_BIAS] = 0.0

    @property
    def hidden_tilt_variance(self) -> float:
        """About each level axis, from the accelerometer's bias, while the covariance leaves that out."""
        return 0.0 if self.navigating else self.variance(state.ACCEL_BIAS) / (3 * self.place.gravity_m_s2**2)

    def instant(self, gnss_time: float) -> Instant:
        """The estimate at a time on the GNSS clock."""
        time = gnss_time - self.time_offset_s
        if abs(time - self.time) < _SAME_TIME_S:
            point, pose, transition = self.point, self.pose, _IDENTITY.copy()
            enu_from_body, velocity_enu = self.enu_from_body, self.velocity_enu
        else:
            point = self.inertial.at(time)
            pose, transition = propagate(self.pose, self.place, self.point, point)
            self._decouple(transition)
            enu_from_body, velocity_enu = self._in_enu(pose)

        # An error of the clock offset moves the instant along the path. While it may be large, the path's slope is
        # taken over as long a span, and its bend counts as noise.
        offset_sd = self.sd(state.TIME_OFFSET)
        acceleration_enu, rate_enu = kernels.mean_motion(
            self.inertial.points, point.row, max(_SLOPE_SPAN_S / 2, offset_sd), enu_from_body, self.place.gravity_m_s2
        )
        acceleration, rate = acceleration_enu.tolist(), rate_enu.tolist()
        transition[state.NAVIGATION, state.TIME_OFFSET] = self._slope(velocity_enu.tolist(), acceleration, rate)

        shift = noise = None
        if (interval := point.time - self.time) < -_LATE_S:
            shift = transition[:, state.BIASES].dot(self.values[state.BIASES] - point.biases) / 2
            noise = accumulated(self._density, interval)
        if offset_sd > _LINEAR_OFFSET_S:
            bend = np.zeros(state.SIZE)
            bend[state.POSITION] = math.hypot(*acceleration)
            bend[state.VELOCITY] = math.hypot(*acceleration) / _CHANGE_TIME_S
            bend[state.ATTITUDE] = math.hypot(*rate) / _CHANGE_TIME_S
            noise = np.diag((bend * offset_sd**2) ** 2) + (0.0 if noise is None else noise)
        return Instant(
            pose.position_ecef, velocity_enu, enu_from_body, acceleration_enu, rate_enu, transition, shift, noise
        )

    def _slope(self, velocity: list[float], acceleration: list[float], rate: list[float]) -> list[float]:
        """What a second's error of the clock offset does to position, velocity and attitude."""
        slope = [0.0] * 9
        if self.navigating and math.hypot(*velocity) > _STILL_M_S:
            slope[state.POSITION] = velocity
        if self.navigating and self.heading_known and math.hypot(*acceleration) > _STILL_M_S2:
            slope[state.VELOCITY] = acceleration
        if math.hypot(*rate) > _STILL_RAD_S:
            slope[state.ATTITUDE] = rate
        return [-value for value in slope]

    def at_filter_time(self, measurement: Measurement, instant: Instant) -> Measurement:
        """A measurement of the error at an instant, as one of the filter's error."""
        residual, jacobian, covariance = measurement.residual, measurement.jacobian, measurement.covariance
        if instant.shift is not None:
            residual = residual - jacobian @ instant.shift
        if instant.noise is not None:
            covariance = covariance + jacobian @ instant.noise @ jacobian.T
        jacobian = kernels.multiplied(np.ascontiguousarray(jacobian, float), instant.transition)
        return Measurement(residual, jacobian, covariance, measurement.shows_tilt)

    referred = at_filter_time  # its old name

    def update(self, measurement: Measurement, limit: float = math.inf, allowed: Matrix | None = None) -> float:
        """Fuses the measurement (eq. 38 to 40) unless its squared normalised innovation, returned, is over `limit`.

        `allowed` projects the gain on the states that may move. Joseph's form holds for any gain.
        """
        jacobian, residual = (
            np.ascontiguousarray(measurement.jacobian, float),
            np.ascontiguousarray(measurement.residual, float),
        )
        noise = np.ascontiguousarray(measurement.covariance, float)
        gain, distance = kernels.gain_and_distance(self.covariance, jacobian, noise, residual)
        if not 0.0 <= distance <= limit:
            return distance if limit < distance < 1e12 else 1e12
        if allowed is None:
            self._hold_unshown(gain, measurement.shows_tilt)
        else:
            gain = allowed.dot(gain)
        self.covariance = kernels.joseph(self.covariance, jacobian, noise, gain)
        self._correct(gain, residual)
        return distance

    def _hold_unshown(self, gain: Matrix, shows_tilt: bool) -> None:
        """A state that the motion cannot show keeps its value, as in a Schmidt filter. What it would have explained
        goes to the states that it cannot be told from."""
        if not self._shows_offset():
            slope = self._slope(self.velocity_enu.tolist(), self.acceleration_enu.tolist(), self.rate_enu.tolist())
            gain[state.NAVIGATION] += np.outer(slope, gain[state.TIME_OFFSET])
            gain[state.CLOCK] = 0.0
        if self.navigating and not (shows_tilt or self.excitation.shows_accel_bias):
            level = self.enu_from_body[:2].dot(gain[state.ACCEL_BIAS])
            gain[state.ACCEL_BIAS] -= self.enu_from_body[:2].T.dot(level)
            gain[state.TILT] += level[::-1] * [[1 / self.place.gravity_m_s2], [-1 / self.place.gravity_m_s2]]

    def _shows_offset(self) -> bool:
        """An open clock offset soaks up whatever the linear model misses, so it waits for a heading and real motion."""
        if self.sd(state.TIME_OFFSET) <= _LINEAR_OFFSET_S:
            return True
        return self.excitation.shows_clock_offset and self.heading_known and self.sd(state.YAW) <= _LINEAR_YAW

    def _correct(self, gain: Matrix, residual: Vector) -> None:
        correction, self.values, self.attitude_correction, self.position_correction = kernels.corrected_states(
            gain, residual, self.values, self.attitude_correction, self.position_correction
        )
        pose, ecef_from_enu = self.pose, self.place.ecef_from_enu
        self.set_pose(
            Pose(
                *kernels.corrected_pose(
                    pose.position_ecef, pose.velocity_ecef, pose.ecef_from_body, ecef_from_enu, correction
                )
            )
        )
        if abs(strayed_s := self.time_offset_s - self.trusted_offset_s) > self.offset_leeway_s:
            self.values[state.TIME_OFFSET] = self.trusted_offset_s + math.copysign(self.offset_leeway_s, strayed_s)
        if self.journal is not None:
            self.journal.corrected(correction)
        if self.place.known and self.sd(state.TIME_OFFSET) > _LINEAR_OFFSET_S:
            self._keep_gnss_time(correction)

    def _keep_gnss_time(self, correction: Vector) -> None:
        """What GNSS measures is the pose less its slope times the offset's error. A corrected slope must leave that
        as well known as it was, or steady motion would seem to show the offset."""
        motion = np.array([self.velocity_enu - correction[state.VELOCITY], self.acceleration_enu, self.rate_enu])
        before = self._slope(*motion.tolist())
        force_enu = self.acceleration_enu + [0.0, 0.0, self.place.gravity_m_s2]
        accel_bias, gyro_bias = correction[state.BIASES].reshape(2, 3).dot(self.enu_from_body.T)
        self.acceleration_enu = self.acceleration_enu + skew(correction[state.ATTITUDE]).dot(force_enu) - accel_bias
        self.rate_enu = self.rate_enu - gyro_bias
        after = self._slope(self.velocity_enu.tolist(), self.acceleration_enu.tolist(), self.rate_enu.tolist())
        if before != after:
            transition = _IDENTITY.copy()
            transition[state.NAVIGATION, state.TIME_OFFSET] = np.subtract(before, after)
            self._transform(transition, np.zeros_like(transition))

    def _transform(self, transition: Matrix, added: Matrix) -> None:
        before = self.covariance
        self.covariance = kernels.transformed(before, transition, added)
        if self.journal is not None:
            self.journal.transformed(before, transition, self.covariance)

    def widen(self, states: slice | int, sd: float) -> None:
        """Admits a further error of `sd` in these states."""
        added = np.zeros(state.SIZE)
        added[states] = sd * sd
        self._transform(_IDENTITY, np.diag(added))

    def widen_along(self, directions: Matrix) -> None:
        """Admits further errors, one of 1σ in each column."""
        self._transform(_IDENTITY, directions @ directions.T)

    def forget(self, states: slice | int | list[int], sd: float) -> None:
        """Starts these states again, with an error of `sd` that has nothing to do with any other."""
        kept, added = np.ones(state.SIZE), np.zeros(state.SIZE)
        kept[states], added[states] = 0.0, sd * sd
        self.values = self.values * kept
        self._transform(np.diag(kept), np.diag(added))

    def turn(self, angle: float, sd: float, pivot_body: Vector) -> None:
        """Starts the heading again, `angle` further anticlockwise. The point `pivot_body` stays where it is."""
        about_up = matrix_from_rotation_vector(0.0, 0.0, angle)
        before = self.pose.ecef_from_body
        after = self.place.ecef_from_enu @ about_up @ self.enu_from_body
        transition = _IDENTITY.copy()
        transition[state.ATTITUDE, state.ATTITUDE] = about_up
        if not self.navigating:
            transition[state.VELOCITY, state.VELOCITY] = about_up
        velocity_ecef = self.place.ecef_from_enu @ transition[state.VELOCITY, state.VELOCITY] @ self.velocity_enu
        pivot_body = pivot_body * self.navigating
        self.set_pose(Pose(self.pose.position_ecef + (before - after) @ pivot_body, velocity_ecef, after))
        # The new heading's error is independent of all else, but moves the IMU about the pivot.
        transition[state.YAW, state.YAW] = 0.0
        east, north, _ = (self.enu_from_body @ pivot_body).tolist()
        effect = np.zeros(state.SIZE)
        effect[[0, 1, state.YAW]] = north * sd, -east * sd, sd
        self._transform(transition, np.outer(effect, effect))

    def move(self, position_ecef: Vector, velocity_enu: Vector) -> None:
        """Puts the vehicle elsewhere, with the same attitude to the local level."""
        enu_from_body = self.enu_from_body
        self.place = Place(position_ecef)
        ecef_from_enu = self.place.ecef_from_enu
        self.set_pose(Pose(position_ecef, ecef_from_enu @ velocity_enu, ecef_from_enu @ enu_from_body))

"""The error-state Kalman filter (Eling et al. 2015, section 3.2). It knows how to fuse; the aids know when.

The filter stands at the IMU's latest step. A measurement from another time is compared with the pose carried back to
that time, and its Jacobian is carried forward, so a late one costs a single update, whatever the order of arrival.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gnss_att_common.arrays import Matrix, Vector
from gnss_att_fusion import state
from gnss_att_fusion.inertial import Integrator, increments, turn_between
from gnss_att_fusion.noise import ProcessNoise, Stretch, accumulated
from gnss_att_fusion.state import Place, Pose, rotation
from gnss_att_fusion.strapdown import carry

_IDENTITY = np.eye(state.SIZE)
_PLACE_RADIUS_M = 3.0  # gravity's direction changes by 0.00003° in this distance
_LATE_S = 0.03  # over a shorter span neither noise nor a change of the biases shows
_SLOPE_SPAN_S = 0.04  # rate and acceleration are averaged over this at least, to take out vibration


@dataclass(slots=True, eq=False)
class Instant:
    """The estimate at the time of a measurement."""

    time: float  # on the IMU's clock
    position_ecef: Vector
    velocity_enu: Vector
    enu_from_body: Matrix
    rate_enu: Vector
    transition: Matrix  # gives the error at this instant from the filter's
    shift: Vector | None  # the part of that error which is known, since the biases have been corrected since
    noise: Matrix | None  # the part that the filter's error does not explain


@dataclass(slots=True, eq=False)
class Measurement:
    residual: Vector
    jacobian: Matrix
    covariance: Matrix


class Journal(Protocol):
    """Hears of every change of the error state, as a smoother must."""

    def transformed(self, before: Matrix, transition: Matrix, after: Matrix) -> None: ...

    def corrected(self, correction: Vector) -> None: ...


class Filter:
    def __init__(self, noise: ProcessNoise, inertial: Integrator, enu_from_body: Matrix, tilt_sd: float) -> None:
        self.noise, self.inertial = noise, inertial
        self.point = inertial.latest
        self.place = Place()
        self.pose = Pose(self.place.ecef, np.zeros(3), self.place.ecef_from_enu @ enu_from_body)
        self.values = np.zeros(state.SIZE)  # of the states after the pose, at their places in the error
        self.values[state.TIME_OFFSET] = -noise.figures.delay_s
        variance = noise.initial_variance()
        variance[state.ATTITUDE] = tilt_sd**2
        self.covariance = np.diag(variance)
        self.journal: Journal | None = None
        self.navigating = False  # position and velocity are the vehicle's own, and not the gravity aid's
        self.heading_known = False
        self.acceleration_enu = np.zeros(3)  # the mean over the last step
        self.attitude_correction = np.zeros(3)  # the sum of the updates' since somebody cleared it
        self._density = np.zeros(state.SIZE)

    @property
    def time(self) -> float:
        return self.point.time

    @property
    def time_offset_s(self) -> float:
        return self.values.item(state.TIME_OFFSET)

    @property
    def enu_from_body(self) -> Matrix:
        return self.place.enu_from_ecef @ self.pose.ecef_from_body

    @property
    def velocity_enu(self) -> Vector:
        return self.place.enu_from_ecef @ self.pose.velocity_ecef

    def variance(self, states: slice) -> float:
        """The sum over these states."""
        return sum(self.covariance.diagonal()[states].tolist())

    def sd(self, index: int) -> float:
        return math.sqrt(max(self.covariance.item(index, index), 0.0))

    def predict(self, stretch: Stretch, velocity_density: float = 0.0) -> None:
        """Moves to the latest IMU sample (eq. 37). `velocity_density` is extra noise on the horizontal velocity."""
        interval = self.inertial.latest.time - self.time
        before = self.pose.velocity_ecef
        self.pose, transition = carry(self.pose, self.place, self.point, self.inertial.latest)
        self.acceleration_enu = self.place.enu_from_ecef @ (self.pose.velocity_ecef - before) / interval
        self._density = self.noise.density(stretch, self.enu_from_body, self.acceleration_enu @ self.acceleration_enu)
        self._density[3:5] += velocity_density
        self._free_heading(transition)
        kept = np.exp(self.noise.decay_rate * -interval)
        self.values = self.values * kept
        self._transform(transition * kept, accumulated(self._density, interval))

        self.inertial.tidy()
        self.point = self.inertial.latest
        matrix = self.pose.ecef_from_body
        self.pose.ecef_from_body = 1.5 * matrix - 0.5 * matrix @ matrix.T @ matrix  # keeps it a rotation
        if not self.navigating:
            self.pose.position_ecef = self.place.ecef
        elif math.dist(self.pose.position_ecef.tolist(), self.place.ecef.tolist()) > _PLACE_RADIUS_M:
            self.place = Place(self.pose.position_ecef)

    def _free_heading(self, transition: Matrix) -> None:
        """Without GNSS and a heading, velocity is reckoned from the estimated heading and says nothing about it."""
        if not (self.navigating and self.heading_known):
            transition[state.MOTION, state.YAW] = 0.0

    def instant(self, gnss_time: float) -> Instant:
        """The estimate at a time on the GNSS clock."""
        point = self.inertial.at(gnss_time - self.time_offset_s)
        interval = point.time - self.time
        pose, transition = carry(self.pose, self.place, self.point, point)
        self._free_heading(transition)
        enu_from_body = self.place.enu_from_ecef @ pose.ecef_from_body
        velocity_enu = self.place.enu_from_ecef @ pose.velocity_ecef

        # An error of the clock offset moves the instant along the path. While it may be large, the slope is taken
        # over as long a span, and the path's bend counts as noise.
        offset_sd = self.sd(state.TIME_OFFSET)
        span = max(_SLOPE_SPAN_S / 2, offset_sd)
        first, last = self.inertial.at(point.time - span), self.inertial.at(point.time + span)
        duration = max(last.time - first.time, 1e-6)
        rate_enu = enu_from_body @ turn_between(first, last) / duration
        acceleration_enu = enu_from_body @ (increments(first, last)[0] @ point.matrix()) / duration
        acceleration_enu[2] -= self.place.gravity_m_s2
        slope = np.concatenate((velocity_enu, acceleration_enu, rate_enu))
        slope *= self._significance(slope)
        transition[state.NAVIGATION, state.TIME_OFFSET] = -slope

        shift = noise = None
        if interval < -_LATE_S:
            shift = transition[:, state.BIASES] @ (self.values[state.BIASES] - point.biases) / 2
            noise = accumulated(self._density, interval)
        if offset_sd > 0.005:
            bend = np.zeros(state.SIZE)
            bend[state.POSITION] = (acceleration_enu @ acceleration_enu) * offset_sd**4
            bend[state.VELOCITY] = (acceleration_enu @ acceleration_enu) * offset_sd**4 * 25
            bend[state.ATTITUDE] = (rate_enu @ rate_enu) * offset_sd**4 * 25
            noise = np.diag(bend) if noise is None else noise + np.diag(bend)
        return Instant(point.time, pose.position_ecef, velocity_enu, enu_from_body, rate_enu, transition, shift, noise)

    def _significance(self, slope: Vector) -> Vector:
        """Zero for a velocity, acceleration or rate that may be the filter's own error, which shows no clock offset."""
        moving, accelerating, turning = (slope * slope).reshape(3, 3).sum(axis=1).tolist()
        usable = self.navigating and self.heading_known
        return np.array(
            [usable and moving > 9 * self.variance(state.VELOCITY) + 0.03**2] * 3
            + [usable and accelerating > 0.3**2] * 3
            + [turning > 9 * self.variance(state.GYRO_BIAS) + math.radians(1.0) ** 2] * 3
        )

    def referred(self, measurement: Measurement, instant: Instant) -> Measurement:
        """A measurement of the error at an instant, as one of the filter's error."""
        residual, jacobian, covariance = measurement.residual, measurement.jacobian, measurement.covariance
        if instant.shift is not None:
            residual = residual - jacobian @ instant.shift
        if instant.noise is not None:
            covariance = covariance + jacobian @ instant.noise @ jacobian.T
        return Measurement(residual, jacobian @ instant.transition, covariance)

    def update(self, measurement: Measurement, limit: float = math.inf, allowed: Matrix | None = None) -> float:
        """Fuses the measurement (eq. 38 to 40) unless its squared normalised innovation, returned, is over `limit`.

        `allowed` projects the gain on the states that may move. Joseph's form holds for any gain.
        """
        jacobian = measurement.jacobian
        shared = self.covariance @ jacobian.T
        weight = np.linalg.inv(jacobian @ shared + measurement.covariance)
        distance = float(measurement.residual @ weight @ measurement.residual)
        if not 0.0 <= distance <= limit:
            return distance if limit < distance < 1e12 else 1e12
        gain = shared @ weight if allowed is None else allowed @ shared @ weight
        kept = _IDENTITY - gain @ jacobian
        covariance = kept @ self.covariance @ kept.T + gain @ measurement.covariance @ gain.T
        self.covariance = 0.5 * (covariance + covariance.T)
        self._correct(gain @ measurement.residual)
        return distance

    def _correct(self, correction: Vector) -> None:
        position, velocity, attitude = correction[state.NAVIGATION].reshape(3, 3) @ self.place.enu_from_ecef
        pose = self.pose
        self.pose = Pose(
            pose.position_ecef + position, pose.velocity_ecef + velocity, rotation(attitude) @ pose.ecef_from_body
        )
        self.values = self.values + correction
        self.values[state.NAVIGATION] = 0.0
        self.attitude_correction = self.attitude_correction + correction[state.ATTITUDE]
        if self.journal is not None:
            self.journal.corrected(correction)

    def _transform(self, transition: Matrix, added: Matrix) -> None:
        before = self.covariance
        self.covariance = transition @ before @ transition.T + added
        if self.journal is not None:
            self.journal.transformed(before, transition, self.covariance)

    def widen(self, states: slice | int, sd: float) -> None:
        """Admits a further error of `sd` in these states."""
        added = np.zeros(state.SIZE)
        added[states] = sd * sd
        self._transform(_IDENTITY, np.diag(added))

    def forget(self, states: slice | int, sd: float) -> None:
        """Starts these states again, with an error of `sd` that has nothing to do with any other."""
        kept, added = np.ones(state.SIZE), np.zeros(state.SIZE)
        kept[states], added[states] = 0.0, sd * sd
        self.values = self.values * kept
        self._transform(np.diag(kept), np.diag(added))

    def turn(self, angle: float, sd: float, pivot_body: Vector) -> None:
        """Starts the heading again, `angle` further anticlockwise. The point `pivot_body` stays where it is."""
        about_up = rotation(np.array([0.0, 0.0, angle]))
        before = self.pose.ecef_from_body
        after = self.place.ecef_from_enu @ about_up @ self.enu_from_body
        self.pose = Pose(self.pose.position_ecef + (before - after) @ pivot_body, self.pose.velocity_ecef, after)
        transition = _IDENTITY.copy()
        transition[state.ATTITUDE, state.ATTITUDE] = about_up
        if not self.navigating:
            transition[state.VELOCITY, state.VELOCITY] = about_up
            self.pose.velocity_ecef = self.place.ecef_from_enu @ about_up @ self.velocity_enu
        # The new heading's error is independent of all else, but moves the IMU about the pivot.
        transition[state.YAW, state.YAW] = 0.0
        east, north, _ = (self.enu_from_body @ pivot_body).tolist()
        effect = np.zeros(state.SIZE)
        effect[[0, 1, state.YAW]] = north * sd, -east * sd, sd
        self._transform(transition, np.outer(effect, effect))
        # The Earth's rate was taken off along the old north, and the bias has made up for it.
        self.widen(state.GYRO_BIAS, abs(2 * math.sin(angle / 2) * self.place.earth_rate_enu[1]))

    def move(self, position_ecef: Vector, velocity_enu: Vector) -> None:
        """Puts the vehicle elsewhere, with the same attitude to the local level."""
        enu_from_body, was_known = self.enu_from_body, self.place.known
        self.place = Place(position_ecef)
        ecef_from_enu = self.place.ecef_from_enu
        self.pose = Pose(position_ecef, ecef_from_enu @ velocity_enu, ecef_from_enu @ enu_from_body)
        if not was_known:  # until now the biases have stood in for the Earth's rate and for the local gravity
            self.widen(state.GYRO_BIAS, float(np.linalg.norm(self.place.earth_rate_enu)))
            self.widen(state.ACCEL_BIAS, 0.02)

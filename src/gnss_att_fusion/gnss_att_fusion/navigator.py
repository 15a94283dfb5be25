"""One run of the filter, from alignment on: it integrates the samples, and steps when a measurement is due."""

import heapq
import itertools
import math

import numpy as np

from gnss_att_common.arrays import Matrix
from gnss_att_common.geodesy import STANDARD_GRAVITY_M_S2
from gnss_att_common.records import Attitude, Velocity
from gnss_att_common.rig import Rig
from gnss_att_common.rotations import matrix_from_quaternion, quaternion_from_rpy
from gnss_att_fusion.core import state
from gnss_att_fusion.core.inertial import Integral, Integrator, Three
from gnss_att_fusion.core.kalman import LINEAR_TILT, Filter
from gnss_att_fusion.core.noise import ProcessNoise, SampleBlock
from gnss_att_fusion.core.output import AttitudeOutput
from gnss_att_fusion.integrity.imu_stamps import Sample
from gnss_att_fusion.integrity.position_sources import Discredit, source_of
from gnss_att_fusion.integrity.stuck_values import StuckValues
from gnss_att_fusion.integrity.supervisor.memory import SupervisorMemory
from gnss_att_fusion.integrity.supervisor.supervisor import Gnss, Supervisor

LATEST_S = 1.5  # a second's delay, the largest clock offset, and a margin
_EARLIEST_S = 10.0
_MOST_WAITING = 500
_STEP_S = 0.13  # over a tenth, so that positions at 10 Hz set the pace
_ON_TIME_S = 0.025
_TWO_SAMPLES = 12
_MANOEUVRE_S = 3.0
_BRISK_M_S2 = 1.5
_NO_CORRECTION = np.zeros(3)  # the filter makes a new array of each sum


def levelled(force: Three) -> tuple[Matrix, float]:
    """The attitude that has this force pointing up, and its σ: one sample cannot tell tilt from acceleration."""
    x, y, z = force
    quaternion = quaternion_from_rpy(math.atan2(y, z), math.atan2(-x, math.hypot(y, z)), 0.0)
    excess = abs(math.hypot(x, y, z) / STANDARD_GRAVITY_M_S2 - 1)
    return matrix_from_quaternion(quaternion), min(math.radians(12.0) + excess, math.radians(45.0))


class Navigator:
    def __init__(self, rig: Rig, first: Sample, memory: SupervisorMemory, values: StuckValues | None = None) -> None:
        self._inertial = Integrator(first.time, first.rate, first.force)
        self.kalman = Filter(ProcessNoise(rig), self._inertial, *levelled(first.force))
        self.supervisor = Supervisor(rig, self.kalman, memory, values)
        self.output = AttitudeOutput()
        self._samples = list(first.rate + first.force) * 2
        self._waiting: list[tuple[float, int, Gnss]] = []
        self._order = itertools.count()
        self._due_time = first.time + _STEP_S
        self.is_lost = self._is_saturated = False
        self._agility = 0.0  # the recent peak of the squared horizontal acceleration
        self.publish()

    def add_sample(self, sample: Sample) -> None:
        """Integrates it. The filter's own work is left for `step`, unless the sample is in doubt."""
        time, rate, force, gap_s, rate_doubt, force_doubt, step_doubt_s, _ = sample
        interval = time - self._inertial.latest_time
        self._inertial.add(time, rate, force)
        self._samples += rate + force
        if gap_s or rate_doubt or force_doubt or step_doubt_s:
            self._is_saturated = True
            self._predict(self._inertial.latest)
            self.supervisor.note_sample(sample, interval)
            self.output.gyro_segment += bool(gap_s or rate_doubt)
            self._due_time = time
            self.step()
        elif self._is_saturated:
            self._is_saturated = False
            self.supervisor.end_saturation()

    def attitude(self) -> Attitude:
        return self.output.attitude(self.kalman)

    def add_gnss(self, measurement: Gnss) -> bool:
        """Keeps it for the first step that reaches its time. Returns whether that time is usable."""
        time = measurement.time - self.kalman.time_offset_s
        if not -_EARLIEST_S < self._inertial.latest_time - time < LATEST_S or len(self._waiting) >= _MOST_WAITING:
            return False
        # Frequent precise positions say all that a velocity does.
        if not (isinstance(measurement, Velocity) and self.supervisor.positions.is_precise(measurement.time, 0.8)):
            heapq.heappush(self._waiting, (measurement.time, next(self._order), measurement))
            self._due_time = min(self._due_time, time)
        return True

    def discredit(self, discredit: Discredit) -> None:
        self._waiting = sorted(entry for entry in self._waiting if source_of(entry[2]) != discredit.source)
        self.supervisor.discredit(discredit)
        self.publish()

    def step(self) -> None:
        """Runs the filter, if a measurement or the time calls for it."""
        if (now := self._inertial.latest_time) < self._due_time:
            return
        kalman, due = self.kalman, []
        while self._waiting and self._waiting[0][0] - kalman.time_offset_s <= now:
            due.append(heapq.heappop(self._waiting)[2])
        if due and (time := due[-1].time - kalman.time_offset_s) > max(now - _ON_TIME_S, kalman.time + 1e-3):
            self._predict(self._inertial.at(time))  # a step to the measurement's own time spares carrying it there
        else:
            self._predict(self._inertial.latest)
        earliest = self._inertial.earliest_time + kalman.time_offset_s
        self.supervisor.step([measurement for measurement in due if measurement.time >= earliest])
        self._due_time = kalman.time + _STEP_S
        if self._waiting:
            self._due_time = min(self._due_time, self._waiting[0][0] - kalman.time_offset_s)
        self.is_lost = self.supervisor.is_lost
        if kalman.is_finite:
            self.publish()

    def _predict(self, point: Integral) -> None:
        kalman = self.kalman
        if len(self._samples) == _TWO_SAMPLES:
            return
        block = SampleBlock.of(
            np.fromiter(self._samples, float, len(self._samples)).reshape(-1, 6), point.time - kalman.time
        )
        del self._samples[:-_TWO_SAMPLES]
        kalman.predict(point, block, self._velocity_density(block.duration_s))
        self.supervisor.note_block(block)

    def _velocity_density(self, interval: float) -> Three:
        """Noise along east, north and up for what a linear model of the attitude's error leaves out."""
        kalman, assumptions = self.kalman, self.supervisor.assumptions
        if not kalman.navigating:
            return assumptions.gravity.velocity_density, assumptions.gravity.velocity_density, 0.0
        east, north, _ = kalman.acceleration_enu.tolist()
        seen = min(east * east + north * north, _BRISK_M_S2**2)  # more is the tilt's own error, as a rule
        peak = max(seen, self._agility * math.exp(-interval / _MANOEUVRE_S))
        self._agility = 0.0 if assumptions.at_rest else peak
        tilt_variance, yaw_variance = min(kalman.variance(state.TILT), LINEAR_TILT**2), kalman.sd(state.YAW) ** 2
        leaning = kalman.place.gravity_m_s2**2 * tilt_variance
        if not kalman.heading_known:  # the acceleration's size is known, but not its direction
            level = upward = 0.7 * self._agility  # the mean square is below the peak
        else:
            # Where the filter takes the heading's error to have no effect, what effect it has is noise.
            unseen = self._agility * (yaw_variance if kalman.shows_heading else 1 / _MANOEUVRE_S)
            level = yaw_variance * (unseen + leaning)
            upward = tilt_variance * (yaw_variance * self._agility + leaning)
        return _MANOEUVRE_S * level, _MANOEUVRE_S * level, _MANOEUVRE_S * upward

    def publish(self) -> None:
        """Hands the filter's estimate to the integrator and to the output."""
        kalman = self.kalman
        self._inertial.calibrate(kalman.values[state.BIASES], kalman.values[state.GYRO_SCALE])
        self.output.anchor(kalman, self.supervisor.appraisal.standing())
        kalman.attitude_correction, kalman.position_correction = _NO_CORRECTION, _NO_CORRECTION

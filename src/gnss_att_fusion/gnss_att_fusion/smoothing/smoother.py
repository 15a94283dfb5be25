"""Attitudes that use the whole recording.

The live pass finds the heading, the biases and the clock offset. A second pass starts from them, so that it has no
alignment and no reset to break the chain, and is smoothed backwards. A third repeats the second and hands out its
attitudes, corrected, which spares keeping them.
"""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from gnss_att_common.arrays import Matrix, Vector
from gnss_att_common.records import Attitude, Baseline, HeadingSource, MagSample, Mode, Position, SourceStatus, Velocity
from gnss_att_common.rig import Rig
from gnss_att_common.rotations import multiply, quaternion_from_rotation_vector
from gnss_att_fusion.core import state
from gnss_att_fusion.core.inertial import Integrator
from gnss_att_fusion.core.kalman import Journal
from gnss_att_fusion.core.lever_arm import moved
from gnss_att_fusion.core.output import published_covariance
from gnss_att_fusion.core.reporter import Reporter
from gnss_att_fusion.engine import FusionEngine
from gnss_att_fusion.integrity.imu_stamps import Sample
from gnss_att_fusion.integrity.position_sources import Discredit, source_of
from gnss_att_fusion.integrity.supervisor.memory import RigDirection, SupervisorMemory
from gnss_att_fusion.integrity.supervisor.supervisor import Gnss
from gnss_att_fusion.navigator import Navigator
from gnss_att_fusion.smoothing.backward import Counting, Hindsight, RecordingJournal

_SETTLE_S = 20.0  # after the best heading has come
_LONGEST_CARRY_S = 300.0  # the gyros carry a heading back to the start over no more than this
_OFFSET_SETTLE_S = 300.0
_KNOWN_OFFSET_S = 0.001
_AHEAD_S = 0.5  # measurements are given this early, so that none is late
_BRIDGED_M = 5.0  # the largest σ of a position that is given inside an outage


class _Snapshot(NamedTuple):
    time: float
    enu_from_body: Matrix
    values: Vector
    source: HeadingSource
    offset_sd_s: float


class _Verdict(NamedTuple):
    """The live pass had witnesses that the later ones lack."""

    sources: tuple[SourceStatus, ...]
    imu_is_faulty: bool
    position_span_m: float


@dataclass
class _Run:
    """What one alignment of the live pass took in, and where it stood each second."""

    first_reset_count: int
    samples: list[Sample] = field(default_factory=list)
    verdicts: list[_Verdict] = field(default_factory=list)  # one for each sample
    measurements: list[Gnss | MagSample] = field(default_factory=list)
    spares: list[Position | Velocity] = field(default_factory=list)  # our own, which an input had displaced
    snapshots: list[_Snapshot] = field(default_factory=list)


def _primed(rig: Rig, run: _Run, direction: RigDirection) -> Navigator:
    """A navigator that knows at the start what the live pass learnt."""
    memory = SupervisorMemory(Reporter(silent=True))
    memory.resets, memory.was_upright = run.first_reset_count, True
    memory.heard_gnss = any(not isinstance(measurement, MagSample) for measurement in run.measurements)
    memory.rig = replace(direction, knock=0.0, fixed_s=min(direction.fixed_s, 1.0))
    navigator = Navigator(rig, run.samples[0], memory)
    kalman, supervisor, start = navigator.kalman, navigator.supervisor, run.samples[0].time
    navigator.output.eases = False
    supervisor.coasting_speed_sd, supervisor.appraisal.shows_coasting = 5.0, True  # an outage is closed from both ends
    supervisor.appraisal.settling_s = 0.0
    best = max(snapshot.source for snapshot in run.snapshots)
    found_time = next(snapshot.time for snapshot in run.snapshots if snapshot.source == best)
    settled = [shot for shot in run.snapshots if shot.source == best and shot.time <= found_time + _SETTLE_S][-1]
    step_time = next((sample.time for sample in run.samples[1:] if sample.step_doubt_s), math.inf)
    until = min(settled.time + _OFFSET_SETTLE_S, step_time)  # after a step of the stamps the offset is another
    timed = min((shot for shot in run.snapshots if shot.time < until), key=_offset_rank)
    values = settled.values.copy()
    values[state.TIME_OFFSET] = timed.values[state.TIME_OFFSET]
    values[state.BASELINE_MOUNTING] = run.snapshots[-1].values[state.BASELINE_MOUNTING]
    supervisor.remedies.start_from(values, 10 * timed.offset_sd_s)

    if settled.time - start < _LONGEST_CARRY_S:
        ecef_from_body = kalman.place.ecef_from_enu @ _carried_back(run.samples, settled)
        kalman.set_pose(replace(kalman.pose, ecef_from_body=ecef_from_body))
        if best != HeadingSource.NONE:
            supervisor.heading.prime(best)
        if best == HeadingSource.BASELINE and supervisor.fixes is not None:
            supervisor.fixes.gate.accept(found_time)
    first = next((measurement for measurement in run.measurements if isinstance(measurement, Position)), None)
    if first is not None and first.time - start < rig.fusion.gnss_timeout_s:
        supervisor.positions.start(first)
    navigator.publish()
    return navigator


def _offset_rank(snapshot: _Snapshot) -> tuple[float, float]:
    """The first that knows the clock offset well, since it may step later."""
    return max(snapshot.offset_sd_s, _KNOWN_OFFSET_S), snapshot.time


def _carried_back(samples: list[Sample], snapshot: _Snapshot) -> Matrix:
    """The attitude at the first sample, from that of a snapshot and the gyros."""
    inertial = Integrator(*samples[0][:3])
    inertial.calibrate(snapshot.values[state.BIASES], snapshot.values[state.GYRO_SCALE])
    for sample in samples[1:]:
        if sample.time > snapshot.time:
            break
        inertial.add(*sample[:3])
    return snapshot.enu_from_body @ inertial.latest.matrix().T


class SmoothingEngine(FusionEngine):
    """It answers like FusionEngine, and keeps its input. After `finish`, `smoothed` gives the attitudes again."""

    def __init__(self, rig: Rig) -> None:
        super().__init__(rig)
        self._runs: list[_Run] = []
        self._compass_attitudes: list[Attitude] = []

    def _aligned(self, navigator: Navigator) -> None:
        self._runs.append(_Run(self._memory.resets))

    def _add_sample(self, sample: Sample) -> None:
        super()._add_sample(sample)
        if not self._navigators:
            return
        run, kalman, supervisor = self._runs[-1], self._navigators[0].kalman, self._navigators[0].supervisor
        stream = supervisor.positions.stream
        span_m = max(stream.span_m if stream else 0.0, self._positions.apart_m)
        verdict = _Verdict(self._sources.statuses, self._sources.imu.is_faulty, span_m)
        run.samples.append(sample)
        run.verdicts.append(run.verdicts[-1] if run.verdicts and run.verdicts[-1] == verdict else verdict)
        if not run.snapshots or kalman.time >= run.snapshots[-1].time + 1.0:
            source = HeadingSource.NONE if supervisor.heading.is_disputed else supervisor.heading.source
            offset_sd_s = kalman.sd(state.TIME_OFFSET)
            run.snapshots.append(
                _Snapshot(kalman.time, kalman.enu_from_body, kalman.values.copy(), source, offset_sd_s)
            )

    def _add_field(self, sample: MagSample) -> MagSample | None:
        if (sound := super()._add_field(sample)) and self._navigators:
            self._runs[-1].measurements.append(sound)
        return sound

    def _add_gnss(self, measurement: Gnss, is_believed: bool) -> None:
        super()._add_gnss(measurement, is_believed)
        if not self._navigators:
            return
        if is_believed:
            self._runs[-1].measurements.append(measurement)
        elif source_of(measurement) == "receivers" and not self._positions.is_spoofed:
            assert not isinstance(measurement, Baseline)
            self._runs[-1].spares.append(measurement)

    def _discredit(self, discredit: Discredit) -> None:
        """Positions that were found out late never reach the later passes."""
        super()._discredit(discredit)
        for run in self._runs:
            since = discredit.since
            run.measurements = [
                each for each in run.measurements if each.time <= since or source_of(each) != discredit.source
            ]
            if discredit.source != "receivers":
                run.measurements += [spare for spare in run.spares if spare.time > since]
            run.spares = [spare for spare in run.spares if spare.time <= since]

    def _given(self, attitude: Attitude) -> None:
        super()._given(attitude)
        if attitude.mode == Mode.GNSS_COMPASS:
            self._compass_attitudes.append(attitude)

    def smoothed(self) -> Iterator[Attitude]:
        """In order of time. Fixes with no IMU have nothing to be smoothed with, and come as they were."""
        inertial = (attitude for run in self._runs for attitude in self._smoothed(run))
        time = -math.inf
        for attitude in heapq.merge(inertial, self._compass_attitudes, key=lambda attitude: attitude.time):
            if attitude.time > time:
                time = attitude.time
                yield attitude

    def _passed(self, run: _Run, journal: Journal) -> Iterator[Navigator]:
        """The navigator after each sample."""
        navigator = _primed(self._rig, run, self._memory.rig)
        navigator.kalman.journal = journal
        yield navigator
        waiting = run.measurements[::-1]
        for sample in run.samples[1:]:
            while waiting and waiting[-1].time < sample.time + _AHEAD_S:
                measurement = waiting.pop()
                if isinstance(measurement, MagSample):
                    navigator.supervisor.field.aid.add(measurement)
                else:
                    navigator.add_gnss(measurement)
            navigator.add_sample(sample)
            navigator.step()
            yield navigator

    def _smoothed(self, run: _Run) -> Iterator[Attitude]:
        run.measurements.sort(key=lambda measurement: measurement.time)
        recorder, counting = RecordingJournal(), Counting()
        step_times: list[float] = []
        for navigator in self._passed(run, recorder):
            if not step_times or navigator.kalman.time > step_times[-1]:
                step_times.append(navigator.kalman.time)
        hindsights = recorder.look_back(navigator.kalman.covariance)

        ends = iter([*step_times[1:], math.inf])
        start = end = -math.inf
        for sample, verdict, navigator in zip(run.samples, run.verdicts, self._passed(run, counting), strict=True):
            attitude = navigator.attitude()
            if navigator.kalman.time > start:
                start, end, hindsight = navigator.kalman.time, next(ends), hindsights[counting.count]
                standing = navigator.supervisor.appraisal.standing()
                variance = max(standing.hidden_position_variance, verdict.position_span_m**2 / 4)
                standing = standing._replace(hidden_position_variance=variance)
                covariance = published_covariance(hindsight.covariance, navigator.output.slope, standing)
            if not verdict.imu_is_faulty:
                smoothed = _corrected(attitude, hindsight, min((sample.time - start) / (end - start), 1.0), covariance)
                smoothed.sources = verdict.sources
                yield self._of_base_link(smoothed, sample)


def _corrected(attitude: Attitude, hindsight: Hindsight, share: float, covariance: Matrix) -> Attitude:
    """`share` says how far the attitude lies between two of the filter's steps."""
    error = hindsight.error_before + (hindsight.error_after - hindsight.error_before) * share
    offset_error_s = error.item(state.TIME_OFFSET)
    smoothed = replace(
        attitude,
        time=attitude.time + offset_error_s,
        imu_time_offset_s=attitude.imu_time_offset_s + offset_error_s,
        enu_from_body=multiply(quaternion_from_rotation_vector(error[state.ATTITUDE]), attitude.enu_from_body),
        covariance_enu=covariance[state.ATTITUDE, state.ATTITUDE],
        angular_rate=attitude.angular_rate - error[state.GYRO_BIAS],
        specific_force=attitude.specific_force - error[state.ACCEL_BIAS],
        gyro_bias=attitude.gyro_bias + error[state.GYRO_BIAS],
        accel_bias=attitude.accel_bias + error[state.ACCEL_BIAS],
        geodetic=None,
        position_covariance_enu=None,
        velocity_enu=None,
        velocity_covariance_enu=None,
    )
    is_bridged = covariance[0, 0] + covariance[1, 1] < _BRIDGED_M**2
    if attitude.geodetic is not None and (attitude.mode != Mode.IMU_MAG or is_bridged):
        smoothed.geodetic = moved(attitude.geodetic, error[state.POSITION])
        smoothed.velocity_enu = attitude.velocity_enu + error[state.VELOCITY]
        smoothed.position_covariance_enu = covariance[state.POSITION, state.POSITION]
        smoothed.velocity_covariance_enu = covariance[state.VELOCITY, state.VELOCITY]
    return smoothed

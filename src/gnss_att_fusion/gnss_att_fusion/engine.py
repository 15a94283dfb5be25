"""The fusion engine: IMU, magnetometer, positions and baselines in, attitude out. It has no ROS, clock or thread."""

import math
from collections import Counter

import numpy as np

from gnss_att_common.geodesy import STANDARD_GRAVITY_M_S2
from gnss_att_common.records import (
    Attitude,
    Baseline,
    Displacement,
    HeadingSource,
    ImuSample,
    MagSample,
    Mode,
    Position,
    Record,
    SourceStatus,
    Status,
    Velocity,
)
from gnss_att_common.rig import Rig
from gnss_att_fusion.aids.geomagnetism import load_models
from gnss_att_fusion.core.inertial import rotated
from gnss_att_fusion.core.lever_arm import move_to_base_link
from gnss_att_fusion.core.noise import TIME_OFFSET_SD_S
from gnss_att_fusion.core.reporter import Reporter
from gnss_att_fusion.integrity.imu_stamps import LONGEST_GAP_S, Sample
from gnss_att_fusion.integrity.position_sources import SILENCE_S, Discredit
from gnss_att_fusion.integrity.screening import ImuScreen, usable
from gnss_att_fusion.integrity.supervisor.memory import SupervisorMemory
from gnss_att_fusion.integrity.supervisor.supervisor import Gnss
from gnss_att_fusion.navigator import LATEST_S, Navigator
from gnss_att_fusion.without_imu import WithoutImu

_OUT_OF_TIME_RUN = 5  # so many in a row are a fault, and not the edge of a gap
_LEAP_S = 10.0  # an epoch this far ahead may have a stray stamp
_CALM_RAD_S, _CALM_WAIT_S = 1.0, 2.0  # for a new alignment after the attitude was lost
_SHORT_RUN_S = 20.0
_LARGEST_OFFSET_S = 0.7  # that the filter keeps as a state
_LONGEST_BACKLOG_S = 120.0
_POSITIONING = Position, Velocity, Displacement


class FusionEngine:
    """Takes records in order of arrival. GNSS may be up to a second late, and out of order."""

    def __init__(self, rig: Rig) -> None:
        load_models()
        self._rig = rig
        if rig.has_antennas:
            rig.baseline_body()  # refuses antennas that are too near or too far apart
        self._imu_position = np.array(rig.imu.position) if any(rig.imu.position) else None
        self._reporter = Reporter()
        self._screen = ImuScreen(rig, self._reporter)
        self._memory = SupervisorMemory(self._reporter)
        # The second navigator, in single-epoch runs, never sees a baseline.
        self._memories = [self._memory] + [SupervisorMemory(Reporter(silent=True))] * rig.baseline.single_epoch
        self._sources, self._positions = self._memory.sources, self._memory.positions
        self._navigators: list[Navigator] = []
        self._without_imu = WithoutImu(rig, self._memory)
        self._last: Attitude | None = None
        self._leap: Attitude | None = None  # waits for the next epoch to follow it
        self._imu_time = self._gnss_time = self._epoch_time = self._fix_time = self._lost_time = -math.inf
        self._imu_silence_s = math.nan  # the span of the GNSS data that has come since the last IMU sample
        self._offset_s = 0.0  # the IMU's clock offset, as the filter last knew it well
        self._out_of_time = self._gyro_segment = 0
        self._behind = False

    @property
    def counts(self) -> Counter[str]:
        return self._reporter.counts

    @property
    def sources(self) -> tuple[SourceStatus, ...]:
        """Each source's state, which is known even while there is no attitude."""
        return self._sources.statuses

    def add(self, record: Record) -> list[Record]:
        self._take_in(record)
        return self.catch_up()

    def add_promptly(self, record: Record) -> list[Record]:
        """The quick half of `add`: a node publishes this, and then calls `catch_up`. The results are the same."""
        self._take_in(record)
        return self._reporter.take()

    def catch_up(self) -> list[Record]:
        """The filter's work after an IMU sample. It makes no Attitude."""
        if self._behind:
            self._behind = False
            for navigator in self._navigators:
                navigator.step()
        return self._reporter.take()

    def finish(self) -> list[Record]:
        """Only a warning or an epoch that waited for a witness is held back for the end."""
        self._screen.stamps.report()
        if self._leap is not None:
            self._give(self._leap)
        return self._reporter.take()

    def _take_in(self, record: Record) -> None:
        if isinstance(record, ImuSample):
            if self._navigators:
                self._offset_s = self._navigators[0].kalman.trusted_offset_s
            if abs(self._offset_s) > (_LARGEST_OFFSET_S if self._navigators else TIME_OFFSET_SD_S):
                self._take_out_offset()
            for sample in self._screen.passed(record):
                self._add_sample(sample)
        elif isinstance(record, MagSample):
            self._add_field(record)
        elif isinstance(record, Baseline):
            self._add_epoch(record)
        elif isinstance(record, Displacement) and record.time <= record.start_time:
            pass  # the clock stepped back between its epochs
        elif isinstance(record, _POSITIONING) and self._is_usable(record):
            is_believed = self._positions.add(record)
            self._pass_on_discredits()
            if not isinstance(record, Displacement):
                self._add_gnss(
                    self._positions.weighted(record) if isinstance(record, Velocity) else record, is_believed
                )

    # The IMU

    def _add_sample(self, sample: Sample) -> None:
        self._imu_time, self._imu_silence_s = sample.time, math.nan
        imu = self._sources.imu
        if not imu.is_heard or imu.reason == "silent":
            imu.hear()
        if (fault := self._screen.fault()) is not None:
            imu.blame(*fault)
            self._memory.excuse_imu()  # its misses have their cause
            self._retire()
        elif not 0.0 <= sample.gap_s <= LONGEST_GAP_S:
            for navigator in self._navigators:
                navigator.supervisor.trust.keep_calibration()
            imu.doubt("imu_gap" if sample.gap_s > 0.0 else "time_reset")
            self._retire()
            self._align(sample)
        elif self._navigators and self._is_lost():
            self._lose(sample)
        elif self._navigators:
            for navigator in self._navigators:
                navigator.add_sample(sample)
        elif sample.time - self._lost_time > _CALM_WAIT_S or _is_calm(sample):
            self._align(sample)
        self._behind = True
        if self._navigators and not imu.is_faulty:
            self._give(self._inertial_attitude(sample))
        elif self._last is None or not 0.0 <= sample.time - self._last.time < 1.0 + 1.5 * self._has_gnss(sample.time):
            self._give(self._without_imu.with_no_attitude(sample.time))  # so that the sources' states still go out

    def _take_out_offset(self) -> None:
        """The IMU's clock has drifted or stepped so far that a new alignment might not find it, or so far that GNSS
        data would soon seem out of time."""
        offset_s, self._offset_s = self._offset_s, 0.0
        self._screen.stamps.take_out(offset_s)
        for memory in self._memories:
            memory.take_out_offset(offset_s)
        if self._navigators:
            self._reporter.report(
                "imu_clock_step",
                f"The IMU's stamps have moved by {-offset_s:+.2g} s against GNSS, so the filter starts again with that "
                "taken out: stamp both with one clock",
            )
            self._lost_time = self._imu_time  # the alignment waits for a calm moment
            self._retire()
        self._lost_time += offset_s

    def _is_lost(self) -> bool:
        navigators = self._navigators
        return navigators[0].is_lost or navigators[-1].is_lost

    def _has_gnss(self, time: float) -> bool:
        return abs(time - self._gnss_time) < SILENCE_S

    def _inertial_attitude(self, sample: Sample) -> Attitude:
        attitude = self._navigators[0].attitude()
        if len(self._navigators) > 1:
            unaided = self._navigators[1].attitude()
            attitude.unaided_enu_from_body = unaided.enu_from_body
            attitude.unaided_covariance_enu = unaided.covariance_enu
        return self._of_base_link(attitude, sample)

    def _of_base_link(self, attitude: Attitude, sample: Sample) -> Attitude:
        attitude.imu_time_offset_s += sample.shift_s
        if self._imu_position is not None and attitude.angular_rate is not None:
            rate_enu = rotated(attitude.enu_from_body.tolist(), *attitude.angular_rate.tolist())
            move_to_base_link(attitude, self._imu_position, rate_enu)
        return attitude

    def _lose(self, sample: Sample) -> None:
        if self._sources.imu.reason != "imu_saturated":
            self._reporter.report("realigned", "The attitude no longer fitted the sensors, so the filter starts again")
            self._navigators[0].supervisor.trust.lost()
            if sample.time - self._navigators[0].supervisor.trust.start_time < _SHORT_RUN_S:
                self._memory.calibration = None  # it did not help
        self._sources.imu.doubt("conflict")
        self._lost_time = sample.time
        self._retire()

    def _retire(self) -> None:
        if self._navigators:
            self._gyro_segment = self._navigators[0].output.gyro_segment + 1
        self._navigators = []

    def _align(self, sample: Sample) -> None:
        self._memory.resets += self._last is not None
        if self._memory.imu_strains < 2.0:
            self._memory.imu_doubt.miss = 0.0  # the new alignment's own σ covers a single upset
        self._navigators = [Navigator(self._rig, sample, memory, self._screen.values) for memory in self._memories]
        self._navigators[0].output.gyro_segment = self._gyro_segment
        self._aligned(self._navigators[0])

    def _aligned(self, navigator: Navigator) -> None:
        """Called with each new run of the filter."""

    def _add_field(self, sample: MagSample) -> MagSample | None:
        if not (0.0 < math.hypot(*sample.field.tolist()) < 1e12 and math.isfinite(sample.time)):
            self._reporter.report("mag_invalid", "A magnetometer sample that is empty or not a number was left out")
            return None
        if shift_s := self._screen.stamps.shift_s:
            sample = MagSample(sample.time + shift_s, sample.field)
        for navigator in self._navigators:
            navigator.supervisor.field.aid.add(sample)
        return sample

    # GNSS

    def _is_usable(self, measurement: Gnss | Displacement) -> bool:
        if not (is_usable := usable(measurement)):
            name = type(measurement).__name__.lower()
            self._reporter.report(f"{name}_invalid", f"A {name} with impossible values or no covariance was left out")
        return is_usable

    def _add_epoch(self, epoch: Baseline) -> None:
        is_fixed = epoch.status == Status.FIXED and self._is_usable(epoch)
        if not math.isfinite(epoch.time):
            return
        if self._screen.stamps.host_stepped(epoch):
            self._positions.follow_clock_step()
            self._memory.excuse_imu()
            self._retire()
        self._epoch_time = epoch.time
        self._positions.add_epoch(epoch)
        self._pass_on_discredits()
        source = self._sources.baseline
        for navigator in self._navigators:
            navigator.supervisor.field.check.gps_time = epoch.gps_time
        if is_fixed:
            self._fix_time = epoch.time
            source.hear()
            source.note("" if self._memory.rig.is_confirmed else "unconfirmed")
            self._add_gnss(epoch, True)
            return
        if epoch.overrules_prior and self._navigators and (fixes := self._navigators[0].supervisor.fixes):
            fixes.refute()
            self._navigators[0].publish()
        if self._sources.imu.is_heard and not self._has_inertial():
            self._give_position_alone(epoch.time)

    def _pass_on_discredits(self) -> None:
        while self._positions.discredits:
            self._discredit(self._positions.discredits.pop(0))

    def _discredit(self, discredit: Discredit) -> None:
        for navigator in self._navigators:
            navigator.discredit(discredit)

    def _has_inertial(self) -> bool:
        """Whether the filter gives the attitudes."""
        ahead_s = self._gnss_time - self._imu_time
        # GNSS data that is behind the IMU is a backlog, unless it goes on and on: then the clock has gone back.
        is_backlog = ahead_s < 0.0 and self._imu_silence_s < _LONGEST_BACKLOG_S and self._sources.imu.reason != "silent"
        if self._imu_silence_s > 0.5 and abs(ahead_s) > LATEST_S and not is_backlog:
            self._sources.imu.fall_silent()
            return False
        return bool(self._navigators) and not self._sources.imu.is_faulty

    def _add_gnss(self, measurement: Gnss, is_believed: bool) -> None:
        time = measurement.time
        if (step_s := time - self._gnss_time) > 0.0 or step_s < -LATEST_S:
            span_s = self._imu_silence_s + (step_s if 0.0 < step_s < _LEAP_S else 0.2)
            self._imu_silence_s = 0.0 if math.isnan(span_s) else span_s
            self._gnss_time = time
        if abs(step_s) < _LEAP_S:
            self._positions.check_silence(time)
            if time - self._fix_time > SILENCE_S:
                self._sources.baseline.fall_silent()
        # An input velocity may be older than its epoch, so our own is kept beside it.
        is_own_velocity = isinstance(measurement, Velocity) and measurement.own and not self._positions.is_spoofed
        if not isinstance(measurement, Baseline) and (is_believed or is_own_velocity):
            self._without_imu.add(measurement)
        if not is_believed:
            return
        if not self._has_inertial():
            self._from_gnss_alone(measurement)
        if self._navigators:  # a silent IMU's samples may yet come, from a stalled link
            self._to_filter(measurement)

    def _to_filter(self, measurement: Gnss) -> None:
        in_time = self._navigators[0].add_gnss(measurement)
        if len(self._navigators) > 1 and not isinstance(measurement, Baseline):
            self._navigators[1].add_gnss(measurement)
        if self._sources.imu.reason == "silent":
            return
        self._out_of_time = 0 if in_time else self._out_of_time + 1
        if not in_time:
            self.counts["gnss_dropped"] += 1
        if self._out_of_time >= _OUT_OF_TIME_RUN:
            late_s = self._imu_time - measurement.time
            self._reporter.report(
                "gnss_out_of_time",
                f"GNSS data is {abs(late_s):.3g} s {'behind' if late_s > 0 else 'ahead of'} the IMU, and is left out: "
                "check that both are stamped by one clock, and that no link or node has stalled",
            )

    def _from_gnss_alone(self, measurement: Gnss) -> None:
        source, last = self._sources.baseline, self._last
        if isinstance(measurement, Baseline) and self._rig.has_antennas:
            if not source.is_faulty and (not self._memory.rig.dispute or self._memory.rig.is_only_suspected):
                source.agree()
                attitude = self._without_imu.from_fix(measurement)
                if last is not None and (measurement.overrules_prior or last.heading_source == HeadingSource.NONE):
                    attitude.reset_count = self._memory.resets = max(self._memory.resets, last.reset_count + 1)
                self._give_epoch(attitude)
                return
        elif abs(measurement.time - self._epoch_time) < LATEST_S:
            return  # the epoch's Baseline follows
        if self._sources.imu.is_heard:
            self._give_position_alone(measurement.time, wait_for_velocity=isinstance(measurement, Position))

    def _give_position_alone(self, time: float, wait_for_velocity: bool = False) -> None:
        """An aircraft whose GPS we are needs it even with no attitude."""
        attitude = self._without_imu.with_no_attitude(time)
        is_early = wait_for_velocity and attitude.velocity_enu is None and self._without_imu.expects_velocity(time)
        if attitude.geodetic is not None and not is_early:
            self._give_epoch(attitude)

    def _give_epoch(self, attitude: Attitude) -> None:
        """One stamp far ahead must not shut out all that follow, so a leap counts once the next epoch follows it."""
        leap, self._leap = self._leap, None
        if leap is not None and attitude.time >= leap.time:
            self._give(leap)
        elif leap is not None:
            self._reporter.report(
                "gnss_out_of_time", "An epoch whose stamp is far ahead of its neighbours' was left out"
            )
        if self._last is not None and attitude.time - self._last.time > _LEAP_S:
            self._leap = attitude
        else:
            self._give(attitude)

    def _give(self, attitude: Attitude) -> None:
        if (last := self._last) is not None:
            if attitude.time <= last.time:
                is_backlog = last.mode == Mode.GNSS_COMPASS != attitude.mode
                if attitude.time > last.time - (2 * _LEAP_S if is_backlog else 2 * LATEST_S):
                    return
                if attitude.mode == Mode.GNSS_COMPASS or last.mode == Mode.GNSS_COMPASS:
                    self._reporter.report("time_reset", f"Time went back {last.time - attitude.time:.3g} s")
            if attitude.mode is not last.mode and Mode.GNSS_COMPASS in (attitude.mode, last.mode):
                self._memory.resets = max(self._memory.resets, last.reset_count + 1)
                attitude.reset_count = self._memory.resets
            if attitude.reset_count < last.reset_count:
                attitude.reset_count = last.reset_count
        attitude.sources, self._last = self._sources.statuses, attitude
        self._given(attitude)

    def _given(self, attitude: Attitude) -> None:
        self._reporter.give(attitude)


def _is_calm(sample: Sample) -> bool:
    """Whether its force is likely to point up."""
    is_steady = math.hypot(*sample.rate) < _CALM_RAD_S and not (sample.rate_doubt or sample.force_doubt)
    return is_steady and abs(math.hypot(*sample.force) / STANDARD_GRAVITY_M_S2 - 1) < 0.3

"""Weighs the conflicts that point at the IMU, since no single one can.

A sound IMU misses now and then, at a knock or in a hard manoeuvre: the filter then gives way, and for some seconds the
published σ covers a repeat. One that keeps missing what the carrier phases confirm is faulty.
"""

import math

import numpy as np

from gnss_att_common.records import SourceState
from gnss_att_fusion.core import state
from gnss_att_fusion.core.kalman import Filter
from gnss_att_fusion.core.noise import SampleBlock
from gnss_att_fusion.core.small_matrices import applied
from gnss_att_fusion.integrity.axis_swing import AxisSwing
from gnss_att_fusion.integrity.bias_wander import BiasWander
from gnss_att_fusion.integrity.drift_witness import DriftWitness
from gnss_att_fusion.integrity.force_step import false_step
from gnss_att_fusion.integrity.gnss_path import GnssPath
from gnss_att_fusion.integrity.stuck_values import StuckValues
from gnss_att_fusion.integrity.supervisor.memory import OFFSET, Calibration, SupervisorMemory
from gnss_att_fusion.integrity.supervisor.remedies import Remedies

_DOUBTFUL, _GRAVE = math.radians(1.5), math.radians(3.0)
_BUDGET = 3.0  # grave misses
_BUDGET_TIME_S = 40.0
_EPISODE_S = 0.9  # misses within this time count as one
_PROBATION_S = 8.0
_CALM_PACE = 0.25  # of the probation, while the vehicle does nothing that could show the fault
_BRISK_RAD_S = math.radians(5.0)
_PROOF_SWING = math.radians(20.0)  # about each axis
_PROVEN_PROBATION_S, _PROOF_S = 12.0, 45.0  # of agreement with such turns: to end a probation, and to clear the record
_ABSURD_BIAS, _ABSURD_SCALE = math.radians(9.0), 0.35
_UNMODELLED = 0.3  # of the scale error
_ODD_BIAS_M_S2 = 0.6
_UPSIDE_DOWN = math.cos(math.radians(135.0))
_STEP_SEARCH_S = 3.5  # after a miss
_MOST_JUMPS, _JUMP_TIME_S, _RESTLESS = 5.0, 10.0, math.radians(20.0)
_LASTING_S = 2.5
_CLEAN_S = 4.0
_KNOWN_OFFSET_S = 0.01
_NOISY_S = 8.0  # a resonance comes and goes with the throttle
_SETTLING_S = 6.0
# A change of these states after a conflict, beyond what a sound IMU shows.
_CHANGES = (
    (slice(OFFSET, OFFSET + 1), 0.025, "imu_clock_step", "The IMU's stamps have moved by {:.3f} s against GNSS"),
    (slice(6, 9), 0.03, "imu_scale", "The gyro's scale is off by {:.0%}"),
    (slice(3, 6), math.radians(0.4), "imu_bias_step", "A gyro's bias has changed by {:.2g} rad/s"),
    (slice(0, 3), 0.5, "imu_bias_step", "An accelerometer's bias has changed by {:.2g} m/s²"),
)


class ImuTrust:
    def __init__(
        self, kalman: Filter, memory: SupervisorMemory, remedies: Remedies, values: StuckValues | None
    ) -> None:
        self._kalman, self._memory, self._remedies, self._values = kalman, memory, remedies, values
        self._source = memory.sources.imu
        self.start_time = self._time = kalman.time
        self.miss_time = self.grave_time = -math.inf
        self.adrift_time = -math.inf  # of the last drift in tilt, or noise, that no small error of the rig explains
        self._episode = (-math.inf, 0.0, 0.0)  # its start, and what it has added to each count
        self.drift, self.wander = DriftWitness(), BiasWander()
        self._swing = AxisSwing()
        self._search_time = self._step_time = -math.inf
        self._noisy_s = 0.0
        self._candidate: Calibration | None = None
        self._jumps, self._jump_time = 0.0, kalman.time
        self.misfit = 0.0  # the angle that an accelerometer far outside its model may cost
        self.manoeuvre_m_s2 = 0.0  # the peak of the acceleration, over the last seconds
        self._peak_m_s2 = 0.0  # of the level acceleration that GNSS has confirmed, over the last minutes
        self._lasting_m_s2 = 0j  # the level acceleration, east + i·north, over the last seconds
        self.lean = 0.0  # with no GNSS, the tilt that would pass for it, as far as it is new or the field bears it out

    @property
    def motion_heading_sd(self) -> float:
        """What errors of the accelerometers' scale and axes leave in a heading from gentle motion, however long."""
        kalman = self._kalman
        error_m_s2 = _UNMODELLED * kalman.noise.figures.gyro_scale_error * kalman.place.gravity_m_s2
        return min(error_m_s2 / (self._peak_m_s2 + 1e-6), math.radians(2.0))

    @property
    def step_span(self) -> float:
        return self._memory.imu_doubt.of_step(self._kalman.values[state.ACCEL_BIAS])

    def missed(self, angle: float, weight: float, when: float | None = None) -> None:
        """`weight` is 1 where a second witness vouches for the other side, and 0 where none does."""
        memory, time = self._memory, self._kalman.time if when is None else when
        self.miss_time = max(self.miss_time, time)
        self._memory.before_doubt = memory.before_doubt or memory.calibration
        if when is None:
            memory.imu_doubt.miss = max(memory.imu_doubt.miss, angle)
        if angle > _DOUBTFUL:
            self.grave_time = max(self.grave_time, time)
            self._source.doubt("conflict")
            if when is None:
                self._remedies.allow_for_scale_error(angle)
        if angle > _DOUBTFUL / 3 and self._values is not None:
            self._values.convict_repeats()
        start, counted, strained = self._episode if time - self._episode[0] < _EPISODE_S else (time, 0.0, 0.0)
        is_settling = time - self.start_time < _SETTLING_S and memory.imu_strains < 2.0
        count = max(counted, weight * min(angle / _GRAVE, 1.0) ** 2 * (0.3 if is_settling else 1.0))
        strain = max(strained, min(angle / _DOUBTFUL, 1.0) * (0.3 if is_settling else 1.0))
        self._episode = start, count, strain
        memory.imu_misses = min(memory.imu_misses + count - counted, 2 * _BUDGET)
        memory.imu_strains = min(memory.imu_strains + strain - strained, 2 * _BUDGET)
        if memory.imu_misses > _BUDGET and angle > _DOUBTFUL:
            memory.imu_was_convicted = True
            self._source.blame(
                "imu_inconsistent",
                "The IMU keeps contradicting GNSS, and is not used until it agrees again: "
                "check its scale, its axes' signs, its stamps and its mount",
                _PROBATION_S,
            )

    def lost(self) -> None:
        """The filter aligns anew for no known cause. It may settle on a wrong tilt that fits, so the doubt stays."""
        self._memory.imu_strains = max(self._memory.imu_strains, _BUDGET)

    def jumped(self) -> None:
        """A sound filter jumps a few times as it settles. One that goes on rests on axes that contradict each other."""
        time = self._kalman.time
        self._jumps, self._jump_time = self._jumps * math.exp((self._jump_time - time) / _JUMP_TIME_S) + 1.0, time
        if self._jumps > _MOST_JUMPS and self._memory.imu_strains > 0.5:
            self.missed(_RESTLESS, 0.5)

    def check_upright(self) -> None:
        """At each fix. Antennas that have one face the sky, so an IMU that has only ever stood on its head is wrong."""
        memory, upright = self._memory, self._kalman.enu_from_body.item(2, 2)
        memory.was_upright |= upright > 0.0
        if not memory.was_upright and upright < _UPSIDE_DOWN:
            message = "By the IMU the vehicle is upside down, yet its antennas see the sky: check imu.rpy_deg and signs"
            self._source.blame("imu_orientation", message, _PROBATION_S)

    def interrupted(self, reason: str) -> None:
        """Its own samples show that the filter has missed some motion."""
        self.miss_time = self.grave_time = self._kalman.time
        self._memory.before_doubt = self._memory.before_doubt or self._memory.calibration
        self._source.doubt(reason)
        self.drift.forget()

    def note_block(self, block: SampleBlock) -> None:
        kalman, noise, reporter = self._kalman, self._memory.imu_doubt.noise, self._memory.reporter
        self.drift.add_turn(applied(kalman.enu_from_body.T, kalman.rate_enu.tolist()), block.duration_s)
        self._memory.imu_doubt.add_force(block.mean[3:], block.duration_s)
        drift = max(self.drift.tilt, self.drift.yaw)
        noise.add(block.vibration.tolist(), block.duration_s, drift > 0.0)
        self._noisy_s = self._noisy_s + block.duration_s if noise.angle_sd > _DOUBTFUL / 5 else 0.0
        if self._noisy_s or self.drift.tilt > _DOUBTFUL:
            self.adrift_time = kalman.time
        if drift > _DOUBTFUL and self._values is not None:
            self._values.convict_repeats()
        if drift > _DOUBTFUL / 2 and self._noisy_s > _NOISY_S:
            reporter.report_once(
                "imu_noisy", "The gyros have grown noisy, and σ is raised for that: check the IMU's supply"
            )

    def look_for_force_step(self, path: GnssPath, is_contested: bool) -> None:
        """After each GNSS measurement."""
        kalman, doubt = self._kalman, self._memory.imu_doubt
        is_due = (is_contested or kalman.time - self.miss_time < _STEP_SEARCH_S) and kalman.navigating
        if not is_due or (kalman.time - self._search_time < 0.45 and self.miss_time < kalman.time):
            return
        self._search_time = kalman.time
        if (step := false_step(kalman, path, self._step_time + 0.5)) is not None:
            self._step_time = step.time
            doubt.add_step(step)
            if doubt.force_step is not None:
                self._memory.reporter.report(
                    "imu_bias_step",
                    f"The accelerometer's readings stepped by {np.linalg.norm(step.body_m_s2):.2g} m/s² while the "
                    "vehicle did not, and σ is raised for that: check whether the IMU has turned on its mount",
                )

    def step(self, is_contested: bool, has_gnss: bool, has_fixes: bool, field_miss: float) -> None:
        kalman, memory = self._kalman, self._memory
        interval, self._time = kalman.time - self._time, kalman.time
        memory.imu_misses *= math.exp(-interval / _BUDGET_TIME_S)
        memory.imu_strains *= math.exp(-interval / _BUDGET_TIME_S)
        memory.imu_doubt.fade(interval, memory.imu_strains)
        if has_gnss:
            self._peak_m_s2 = max(kalman.level_acceleration_m_s2, self._peak_m_s2 * math.exp(-interval / 120.0))
        east, north, _ = kalman.acceleration_enu.tolist()
        self._lasting_m_s2 += (complex(east, north) - self._lasting_m_s2) * min(interval / _LASTING_S, 1.0)
        lean = math.atan(abs(self._lasting_m_s2) / kalman.place.gravity_m_s2)
        usual = math.atan(self._peak_m_s2 * kalman.navigating / kalman.place.gravity_m_s2)
        self.lean = 0.0 if has_gnss else max(lean - usual, min(lean + usual, field_miss))
        size_m_s2 = math.hypot(*kalman.acceleration_enu.tolist())
        self.manoeuvre_m_s2 = max(size_m_s2, self.manoeuvre_m_s2 * math.exp(-interval / 2.0))
        self._check_accelerometer()
        self.wander.follow(kalman)
        if (span := memory.imu_doubt.take_ended_step(kalman.time)) and span[0] < memory.rig.leeway_time < span[1]:
            memory.rig.leeway = 0.0  # it was the step that made the IMU miss
        if self.step_span > _DOUBTFUL and not self._source.is_faulty:  # or its probation would never end
            self._source.doubt("imu_bias_step")
        self._weigh_proof(interval, has_gnss and has_fixes and not is_contested)
        if is_contested or kalman.time - self.grave_time < _EPISODE_S:
            return
        is_on_trial = self._source.reason == "imu_inconsistent" and math.hypot(*kalman.point.rate) < _BRISK_RAD_S
        self._source.agree(interval * (_CALM_PACE if is_on_trial else 1.0))
        if self._candidate is None or kalman.time - self._candidate.time > _CLEAN_S:
            now = self._calibration()
            if self._candidate and self._source.state == SourceState.ACTIVE and self.grave_time < self._candidate.time:
                memory.calibration = self._candidate
                if self._candidate.covariance[OFFSET, OFFSET] < _KNOWN_OFFSET_S**2:
                    kalman.trusted_offset_s = self._candidate.time_offset_s
                self._name_change(self._candidate, now)
            self._candidate = now

    def _weigh_proof(self, interval: float, is_witnessed: bool) -> None:
        """Probations grow because calm motion hides a fault. Turns about every axis leave it nowhere to hide."""
        source = self._source
        if not (agreed_s := source.record_s):
            self._swing.restart()
        elif is_witnessed:
            self._swing.add(applied(self._kalman.enu_from_body.T, self._kalman.rate_enu.tolist()), interval)
            if self._swing.smallest < _PROOF_SWING:
                return
            if source.state == SourceState.ACTIVE and agreed_s > _PROOF_S:
                source.forgive()
            elif source.is_faulty and source.reason == "imu_inconsistent" and agreed_s > _PROVEN_PROBATION_S:
                source.agree(math.inf)

    @property
    def is_bent(self) -> bool:
        """Whether the filter of a convicted IMU has taken on errors that no gyro has. It then agrees with anything."""
        if not self._source.is_faulty:
            return False
        values = self._kalman.values
        return abs(values[state.GYRO_BIAS]).max() > _ABSURD_BIAS or abs(values[state.GYRO_SCALE]).max() > _ABSURD_SCALE

    def _check_accelerometer(self) -> None:
        """A bias far beyond the model's is a wrong scale as a rule, which the filter has no state for."""
        kalman = self._kalman
        bias_m_s2, usual_m_s2 = (
            math.hypot(*kalman.values[state.ACCEL_BIAS].tolist()),
            kalman.noise.figures.accel_bias_m_s2,
        )
        self.misfit = max(bias_m_s2 - 3 * usual_m_s2, 0.0) / kalman.place.gravity_m_s2 / 2
        is_sure = bias_m_s2 > max(_ODD_BIAS_M_S2, 6 * usual_m_s2) + 3 * math.sqrt(kalman.variance(state.ACCEL_BIAS))
        if is_sure and not self._memory.rig.dispute:
            self._memory.reporter.report_once(
                "imu_accelerometer",
                f"The accelerometer is off by {bias_m_s2:.2g} m/s², and σ is raised for that: check its scale",
            )

    def keep_calibration(self) -> None:
        """The run ends for no fault of its samples."""
        if self._kalman.time - self.grave_time > _CLEAN_S and not self._source.is_faulty:
            self._memory.calibration = self._calibration()

    def _calibration(self) -> Calibration:
        kalman, kept = self._kalman, state.CALIBRATION
        return Calibration(kalman.time, kalman.values[kept].copy(), kalman.covariance[kept, kept].copy())

    def _name_change(self, earlier: Calibration, later: Calibration) -> None:
        if self._memory.rig.dispute:
            self._memory.before_doubt = None
        if (before := self._memory.before_doubt) is None:
            return
        for states, least, code, message in _CHANGES:
            changes = [float(np.linalg.norm(each.values[states] - before.values[states])) for each in (earlier, later)]
            variance = (before.covariance[states, states] + later.covariance[states, states]).trace()
            if min(changes) > max(least, 5 * math.sqrt(variance)) and self._memory.positions.track.points:
                self._memory.reporter.report(code, message.format(changes[1]) + ", which the filter now allows for")
                self._memory.before_doubt = None
                return
        if later.time - self.miss_time > 60.0 and self._kalman.sd(state.TIME_OFFSET) < _KNOWN_OFFSET_S:
            self._memory.before_doubt = None

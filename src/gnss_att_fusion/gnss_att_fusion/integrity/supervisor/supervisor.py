"""Runs the controls in each step of the filter, and says what of its estimate can be published."""

import math
from typing import TypeAlias

import numpy as np

from gnss_att_common.records import Baseline, HeadingSource, Mode, Position, Velocity
from gnss_att_common.rig import Rig
from gnss_att_fusion.core import state
from gnss_att_fusion.core.kalman import Filter
from gnss_att_fusion.core.noise import SampleBlock
from gnss_att_fusion.core.output import Standing
from gnss_att_fusion.core.small_matrices import applied
from gnss_att_fusion.integrity.gnss_path import GnssPath
from gnss_att_fusion.integrity.imu_stamps import Sample
from gnss_att_fusion.integrity.motion_witness import MotionWitness
from gnss_att_fusion.integrity.position_sources import Discredit
from gnss_att_fusion.integrity.stuck_values import StuckValues
from gnss_att_fusion.integrity.supervisor.assumptions import AssumptionControl
from gnss_att_fusion.integrity.supervisor.control import Parts
from gnss_att_fusion.integrity.supervisor.field import FieldControl
from gnss_att_fusion.integrity.supervisor.fixes import FixControl
from gnss_att_fusion.integrity.supervisor.heading import PROVEN_SD, Heading
from gnss_att_fusion.integrity.supervisor.imu_trust import ImuTrust
from gnss_att_fusion.integrity.supervisor.memory import SupervisorMemory
from gnss_att_fusion.integrity.supervisor.positions import PositionControl
from gnss_att_fusion.integrity.supervisor.remedies import Remedies
from gnss_att_fusion.integrity.supervisor.velocities import VelocityControl

Gnss: TypeAlias = Position | Velocity | Baseline

_JUMP, _JUMP_M, _HANDOVER_JUMP_M = math.radians(3.0), 2.0, 0.3
_LOST_ANGLE = math.radians(15.0)  # missed in a saturation
_NO_HEADING_SPAN = math.radians(45.0)
_OUTVOTED_SPAN = math.radians(9.0)
_TELLING_DRIFT = math.radians(1.0)
_PATIENCE_S = 4.0  # an unconfirmed fix waits this long for a second witness that is about to speak
_BRISK_M_S2 = 0.7
_SETTLING_S = 4.0  # after an alignment, the linear model's σ is too small for about this long
_LEARNING_S = 20.0  # and until then a drift may be that of the first biases, which is no habit of the IMU


class Supervisor:
    def __init__(self, rig: Rig, kalman: Filter, memory: SupervisorMemory, values: StuckValues | None = None) -> None:
        self.coasting_speed_sd = 1.0  # m/s; above it, a velocity that keeps its mean is better than dead reckoning
        self.shows_coasting = False  # whether a position is given until then
        self.settling_s = _SETTLING_S
        self._is_lost = self._is_unstable = False
        self._kalman, self.memory, self._settings = kalman, memory, rig.fusion
        lever_arm = np.subtract(rig.antenna_a or rig.imu.position, rig.imu.position, dtype=float)
        self._lever_arm, self._arm_length_m = lever_arm.tolist(), math.hypot(*lever_arm.tolist())
        self.remedies = remedies = Remedies(kalman, lever_arm)
        self.heading = heading = Heading(kalman, memory, remedies)
        self.trust = trust = ImuTrust(kalman, memory, remedies, values)
        parts = Parts(kalman, memory, remedies, heading, trust)
        self.positions = PositionControl(parts, lever_arm)
        self._velocities = VelocityControl(parts, lever_arm)
        self.fixes = FixControl(parts, rig.baseline_body()) if rig.has_antennas else None
        self.field = FieldControl(parts, rig.mag)
        self.assumptions = AssumptionControl(kalman, memory, remedies)
        self._path = GnssPath(lever_arm)
        self._motion = MotionWitness(self._path, memory.reporter)
        self._unseen = np.zeros(2)  # the angle and the speed that the present saturation may have hidden
        self._had_position = False
        if memory.calibration is not None:
            remedies.recall(memory.calibration)
        self.assumptions.stop_navigating()

    @property
    def is_lost(self) -> bool:
        """Whether only a new alignment can help."""
        return self._is_lost or self.positions.is_lost or self._velocities.is_lost

    def note_sample(self, sample: Sample, interval: float) -> None:
        """For one that follows a gap or is saturated, once the filter has reached it."""
        if sample.gap_s:
            self.remedies.bridge_gap(sample.gap_s)
        if sample.step_doubt_s:
            self.remedies.allow_for_clock_step(sample.step_doubt_s)
        # What a saturation hides has one sign throughout, so it adds up faster than noise.
        before, self._unseen = self._unseen, self._unseen + np.array([sample.rate_doubt, sample.force_doubt]) * interval
        if sample.rate_doubt or sample.force_doubt:
            self.remedies.allow_for_saturation(*np.sqrt(self._unseen**2 - before**2).tolist())
            self._is_lost |= self._unseen[0] > _LOST_ANGLE
        if sample.gap_s > 0.1 or sample.step_doubt_s or self._unseen[0] > 0.01 or self._unseen[1] > 0.1:
            self.trust.interrupted("imu_saturated" if self._unseen.any() else "imu_gap")
            self._path.forget()
            if self.fixes is not None:
                self.fixes.interrupt()

    def end_saturation(self) -> None:
        self._unseen = np.zeros(2)

    def note_block(self, block: SampleBlock) -> None:
        self.assumptions.follow_turn(block.duration_s)
        self.trust.note_block(block)
        self.heading.doubt.follow_turn(block.duration_s)
        if self._settings.detect_rest:
            is_aligned = self._kalman.time - self.trust.start_time > _SETTLING_S
            self.assumptions.add(block, self.field.field_body, self._has_gnss() and is_aligned)
            self._kalman.noise.set_resting(self.assumptions.at_rest)
        if self.assumptions.rest.is_still or not self._settings.detect_rest:
            self.positions.rest_time = self._kalman.time

    def discredit(self, discredit: Discredit) -> None:
        self.positions.cover(discredit)
        self.trust.drift.forget()
        self._path.forget()

    def step(self, due: list[Gnss]) -> None:
        kalman, heading, assumptions = self._kalman, self.heading, self.assumptions
        heading.check()
        resets = self.memory.resets
        for measurement in due:
            self._fuse(measurement)
        self.positions.review()
        if self.fixes is not None and self._settings.baseline_mounting_sd_deg and self._heading_is_fixed():
            self.fixes.weigh_pull(self.positions.pull_on_heading)
        else:
            self.positions.forget_pull()
        if self._needs_motion() and (claim := self._motion.claim(kalman)) is not None:
            heading.hear(HeadingSource.MOTION, *claim)
        is_adrift = kalman.navigating and not self._has_gnss() and self.positions.conflict is None
        if is_adrift and kalman.variance(state.VELOCITY) > 3 * self.coasting_speed_sd**2:
            assumptions.stop_navigating()
        if not kalman.navigating:
            assumptions.fuse_gravity()
        fixes = self.fixes
        has_fix_conflict = (
            fixes is not None and fixes.conflict is not None and not self.memory.sources.baseline.is_faulty
        )
        has_fix_conflict &= fixes is not None and kalman.time - fixes.gate.tried_time < 3.0
        has_fixes = self._heading_is_fixed() and not has_fix_conflict
        is_contested = has_fix_conflict or max(self.positions.spans[0], self._velocities.spans[0]) > math.radians(1.0)
        self.field.fuse(has_fixes, has_fix_conflict, is_contested, assumptions.known_lean / 2)
        if fixes is not None:
            fixes.field_miss = self.field.miss
        self._name_heading_source()
        if due:
            self.trust.look_for_force_step(self._path, is_contested)
        self._follow_drift()
        self._is_unstable = not has_fixes and heading.doubt.is_unstable(self.field.miss)
        self.trust.step(is_contested, self._has_gnss(), has_fixes, self.field.tilt_miss)
        if self.memory.resets == resets and self._has_jumped():
            self.memory.resets += 1
        if self.memory.resets != resets:
            self.trust.jumped()
        self.positions.has_changed_source = False
        self._is_lost |= not kalman.is_finite or self.trust.is_bent
        self._is_lost |= not kalman.navigating and assumptions.gravity.is_upset(kalman)

    def _fuse(self, measurement: Gnss) -> None:
        self.memory.heard_gnss = True
        if isinstance(measurement, Baseline):
            if self.fixes is not None:
                if self.fixes.gate.rejections >= 2 and not self.memory.sources.baseline.is_faulty:
                    self.assumptions.rest.distrust()  # a slow, steady turn may have been taken for rest
                self.trust.check_upright()
                self.fixes.fuse(measurement)
            return
        if isinstance(measurement, Velocity):
            self._path.add(measurement)
            self._velocities.fuse(measurement, is_outvoted=self.positions.is_precise(measurement.time, 3.0))
            self.positions.velocity_time = self._velocities.gate.fused_time
            return
        if not self._kalman.navigating:
            self.assumptions.before_navigating()
        resets = self.memory.resets
        self.positions.fuse(measurement)
        if self.memory.resets != resets:
            self._path.forget_positions()
        self._path.add(measurement)

    def _follow_drift(self) -> None:
        kalman, drift = self._kalman, self.trust.drift
        if self.heading.start_time == kalman.time:
            drift.forget_yaw()
        if drift.compare(kalman):
            self.heading.doubt.note_miss(max(drift.yaw, self.memory.imu_doubt.miss))
            if kalman.time - self.trust.start_time > _LEARNING_S:
                self.memory.imu_doubt.add_drift(drift)
            if (tilt := max(drift.tilt, self.memory.imu_doubt.miss)) > _TELLING_DRIFT and self._has_gnss():
                self.heading.allow_for_rig_error(tilt * kalman.place.gravity_m_s2, drift.acceleration_m_s2)

    def _needs_motion(self) -> bool:
        if self.memory.rig.motion_sd >= PROVEN_SD or not self._heading_is_fixed():
            return self._kalman.navigating
        return False

    def _name_heading_source(self) -> None:
        """The source that is named is one that is being fused, where there is any."""
        kalman, heading = self._kalman, self.heading
        unused_s = kalman.time - max(self.field.gate.fused_time, heading.start_time)
        if heading.source == HeadingSource.MAGNETOMETER and kalman.navigating and unused_s > 5.0:
            heading.source = HeadingSource.MOTION

    def _has_jumped(self) -> bool:
        kalman = self._kalman
        had_position, self._had_position = self._had_position, kalman.navigating and self._has_gnss()
        if self.heading.is_primed:
            return False
        limit_m = _HANDOVER_JUMP_M if self.positions.has_changed_source else _JUMP_M
        has_moved = had_position and math.hypot(*kalman.position_correction.tolist()) > limit_m
        return has_moved or (kalman.heading_known and abs(kalman.attitude_correction.item(2)) > _JUMP)

    def _has_gnss(self) -> bool:
        return self._kalman.time - self.positions.gate.fused_time < self._settings.gnss_timeout_s

    def _heading_is_fixed(self) -> bool:
        if self.fixes is None or self.heading.source != HeadingSource.BASELINE:
            return False
        return self._kalman.time - self.fixes.gate.fused_time < self._settings.gnss_timeout_s

    def standing(self) -> Standing:
        """Where two witnesses are an angle or a distance apart, the published σ is half of that.

        An IMU's axes are about as far from true as its scale is, and no sensor here can see that in the tilt.
        """
        kalman, memory, heading = self._kalman, self.memory, self.heading
        has_gnss = kalman.navigating and self._has_gnss() and not memory.positions.is_spoofed
        (position_angle, position_m), (velocity_angle, speed_m_s) = self.positions.spans, self._velocities.spans
        angle = max(position_angle, velocity_angle)
        speed_m_s = max(speed_m_s, angle * kalman.place.gravity_m_s2)
        heading_span, tilt_span = self.fixes.spans if self.fixes else (0.0, 0.0)
        heading_span = max(heading_span, self.field.span, self.field.drift.span, heading.span)
        gyro_tilt, gyro_yaw = memory.imu_doubt.of_gyros(self.trust.drift, *self._last_fix())
        step_span = self.trust.step_span
        heading_span = max(heading_span, memory.rig.leeway, heading.doubt.span(self.field.miss))
        angle = max(angle, self.trust.misfit, step_span**2 / 2 if self._heading_is_fixed() else step_span)
        lean = max(self.assumptions.lean, self.assumptions.pull, self.trust.lean, self.trust.wander.tilt)
        tilt_span = max(tilt_span, angle, gyro_tilt, step_span, lean, self._tilt_in_dispute())
        source = heading.source
        if heading.is_disputed or self._is_unstable or heading_span > _NO_HEADING_SPAN or self._awaits_witness():
            source = HeadingSource.NONE
        heading_variance = max(heading_span, angle, gyro_yaw, self.assumptions.known_lean) ** 2 / 4
        direction_variance = math.radians(self._settings.baseline_mounting_sd_deg) ** 2
        if memory.rig.fixed_s and self.fixes is not None:
            heading_variance += direction_variance
        if not heading.rests_on_fixes and heading.source != HeadingSource.BASELINE and kalman.navigating:
            heading_variance += self.trust.motion_heading_sd**2
        aided_mode = Mode.POS_IMU_MAG_BASE if self._heading_is_fixed() else Mode.POS_IMU_MAG
        age_s = kalman.time - self.trust.start_time
        # The positions are the antenna's, so a doubt of the attitude swings the IMU about it.
        level_arm_m = math.hypot(*applied(kalman.enu_from_body, self._lever_arm)[:2])
        swing_m = self._arm_length_m * min(tilt_span, 1.0)
        if source != HeadingSource.NONE:
            swing_m = math.hypot(swing_m, level_arm_m * heading_span)
        return Standing(
            aided_mode if has_gnss else Mode.IMU_MAG,
            source,
            memory.resets,
            has_gnss or (self.shows_coasting and kalman.navigating),
            memory.heard_gnss and self._settings.estimate_time_offset,
            level_arm_m if source == HeadingSource.NONE else 0.0,
            kalman.hidden_tilt_variance + tilt_span**2 / 4 + kalman.noise.figures.gyro_scale_error**2 / 2,
            heading_variance,
            (position_m**2 + swing_m**2) / 4,
            speed_m_s**2 / 4,
            1.0 + 3.0 * math.exp(-age_s / self.settling_s) if age_s < 6 * self.settling_s else 1.0,
        )

    def _last_fix(self) -> tuple[float, float]:
        """By how much the heading missed it, and its age."""
        if self.fixes is None or self.fixes.conflict is not None or self.heading.source != HeadingSource.BASELINE:
            return math.inf, math.inf
        return self.fixes.miss, self._kalman.time - self.fixes.gate.fused_time

    def _tilt_in_dispute(self) -> float:
        """If it is the IMU that is turned, roll passes for pitch. A magnetometer on its side limits that doubt."""
        if not self.heading.is_disputed:
            return 0.0
        tilt = math.acos(min(max(self._kalman.enu_from_body.item(2, 2), -1.0), 1.0))
        span = tilt * math.sin(self.memory.rig.dispute / 2)
        return min(span, _OUTVOTED_SPAN) if self.field.has_spoken else span

    def _awaits_witness(self) -> bool:
        heading, time = self.heading, self._kalman.time
        if self.memory.rig.is_confirmed or heading.is_primed or time - heading.start_time > _PATIENCE_S:
            return False
        if self.field.aid.is_heard:
            return not self.field.has_spoken
        return heading.source == HeadingSource.BASELINE and self._path.acceleration_m_s2 > _BRISK_M_S2

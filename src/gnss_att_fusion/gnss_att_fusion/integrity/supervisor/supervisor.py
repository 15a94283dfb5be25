"""Runs the controls in each step of the filter."""

import math
from typing import TypeAlias

import numpy as np

from gnss_att_common.records import Baseline, HeadingSource, Position, Velocity
from gnss_att_common.rig import Rig
from gnss_att_fusion.core import state
from gnss_att_fusion.core.kalman import Filter
from gnss_att_fusion.core.noise import SampleBlock
from gnss_att_fusion.integrity.gnss_path import GnssPath
from gnss_att_fusion.integrity.imu_stamps import Sample
from gnss_att_fusion.integrity.motion_witness import MotionWitness
from gnss_att_fusion.integrity.position_sources import Discredit
from gnss_att_fusion.integrity.stuck_values import StuckValues
from gnss_att_fusion.integrity.supervisor.appraisal import SETTLING_S, Appraisal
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
_TELLING_DRIFT = math.radians(1.0)
_LEARNING_S = 20.0  # after an alignment, a drift may be that of the first biases, which is no habit of the IMU


class Supervisor:
    def __init__(self, rig: Rig, kalman: Filter, memory: SupervisorMemory, values: StuckValues | None = None) -> None:
        self.coasting_speed_sd = 1.0  # m/s; above it, a velocity that keeps its mean is better than dead reckoning
        self._is_lost = False
        self._kalman, self.memory, self._settings = kalman, memory, rig.fusion
        lever_arm = np.subtract(rig.antenna_a or rig.imu.position, rig.imu.position, dtype=float)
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
        controls = self.positions, self._velocities, self.fixes, self.field, self.assumptions
        self.appraisal = Appraisal(parts, controls, self._path, lever_arm, rig.fusion)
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
            is_aligned = self._kalman.time - self.trust.start_time > SETTLING_S
            self.assumptions.add(block, self.field.field_body, self.appraisal.has_gnss() and is_aligned)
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
        if self.fixes is not None and self._settings.baseline_mounting_sd_deg and self.appraisal.heading_is_fixed():
            self.fixes.weigh_pull(self.positions.pull_on_heading)
        else:
            self.positions.forget_pull()
        if self._needs_motion() and (claim := self._motion.claim(kalman)) is not None:
            heading.hear(HeadingSource.MOTION, *claim)
        is_adrift = kalman.navigating and not self.appraisal.has_gnss() and self.positions.conflict is None
        if is_adrift and kalman.variance(state.VELOCITY) > 3 * self.coasting_speed_sd**2:
            assumptions.stop_navigating()
        if not kalman.navigating:
            assumptions.fuse_gravity()
        fixes = self.fixes
        has_fix_conflict = (
            fixes is not None and fixes.conflict is not None and not self.memory.sources.baseline.is_faulty
        )
        has_fix_conflict &= fixes is not None and kalman.time - fixes.gate.tried_time < 3.0
        has_fixes = self.appraisal.heading_is_fixed() and not has_fix_conflict
        is_contested = has_fix_conflict or max(self.positions.spans[0], self._velocities.spans[0]) > math.radians(1.0)
        self.field.fuse(has_fixes, has_fix_conflict, is_contested, assumptions.known_lean / 2)
        if fixes is not None:
            fixes.field_miss = self.field.miss
        self._name_heading_source()
        if due:
            self.trust.look_for_force_step(self._path, is_contested)
        self._follow_drift()
        self.appraisal.is_unstable = not has_fixes and heading.doubt.is_unstable(self.field.miss)
        self.trust.step(is_contested, self.appraisal.has_gnss(), has_fixes, self.field.tilt_miss)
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
            if (tilt := max(drift.tilt, self.memory.imu_doubt.miss)) > _TELLING_DRIFT and self.appraisal.has_gnss():
                self.heading.allow_for_rig_error(tilt * kalman.place.gravity_m_s2, drift.acceleration_m_s2)

    def _needs_motion(self) -> bool:
        if self.memory.rig.motion_sd >= PROVEN_SD or not self.appraisal.heading_is_fixed():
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
        had_position, self._had_position = self._had_position, kalman.navigating and self.appraisal.has_gnss()
        if self.heading.is_primed:
            return False
        limit_m = _HANDOVER_JUMP_M if self.positions.has_changed_source else _JUMP_M
        has_moved = had_position and math.hypot(*kalman.position_correction.tolist()) > limit_m
        return has_moved or (kalman.heading_known and abs(kalman.attitude_correction.item(2)) > _JUMP)

"""Says what of the filter's estimate can be published, and what the controls' doubts add to its σ."""

import math

from gnss_att_common.arrays import Vector
from gnss_att_common.records import HeadingSource, Mode
from gnss_att_common.rig.fusion import FusionSettings
from gnss_att_fusion.core.output import Standing
from gnss_att_fusion.core.small_matrices import applied
from gnss_att_fusion.integrity.gnss_path import GnssPath
from gnss_att_fusion.integrity.supervisor.assumptions import AssumptionControl
from gnss_att_fusion.integrity.supervisor.control import Control, Parts
from gnss_att_fusion.integrity.supervisor.field import FieldControl
from gnss_att_fusion.integrity.supervisor.fixes import FixControl
from gnss_att_fusion.integrity.supervisor.positions import PositionControl
from gnss_att_fusion.integrity.supervisor.velocities import VelocityControl

SETTLING_S = 4.0  # after an alignment, the linear model's σ is too small for about this long
_NO_HEADING_SPAN = math.radians(45.0)
_OUTVOTED_SPAN = math.radians(9.0)
_PATIENCE_S = 4.0  # an unconfirmed fix waits this long for a second witness that is about to speak
_BRISK_M_S2 = 0.7


class Appraisal(Control):
    def __init__(
        self,
        parts: Parts,
        controls: tuple[PositionControl, VelocityControl, FixControl | None, FieldControl, AssumptionControl],
        path: GnssPath,
        lever_arm: Vector,
        settings: FusionSettings,
    ) -> None:
        super().__init__(parts)
        self.shows_coasting = False  # whether a position is given while the filter coasts
        self.settling_s = SETTLING_S
        self.is_unstable = False  # the heading
        self._positions, self._velocities, self._fixes, self._field, self._assumptions = controls
        self._path, self._settings = path, settings
        self._lever_arm, self._arm_length_m = lever_arm.tolist(), math.hypot(*lever_arm.tolist())

    def has_gnss(self) -> bool:
        return self._kalman.time - self._positions.gate.fused_time < self._settings.gnss_timeout_s

    def heading_is_fixed(self) -> bool:
        if self._fixes is None or self._heading.source != HeadingSource.BASELINE:
            return False
        return self._kalman.time - self._fixes.gate.fused_time < self._settings.gnss_timeout_s

    def standing(self) -> Standing:
        """Where two witnesses are an angle or a distance apart, the published σ is half of that.

        An IMU's axes are about as far from true as its scale is, and no sensor here can see that in the tilt.
        """
        kalman, memory, heading = self._kalman, self._memory, self._heading
        has_gnss = kalman.navigating and self.has_gnss() and not memory.positions.is_spoofed
        (position_angle, position_m), (velocity_angle, speed_m_s) = self._positions.spans, self._velocities.spans
        angle = max(position_angle, velocity_angle)
        speed_m_s = max(speed_m_s, angle * kalman.place.gravity_m_s2)
        heading_span, tilt_span = self._fixes.spans if self._fixes else (0.0, 0.0)
        heading_span = max(heading_span, self._field.span, self._field.drift.span, heading.span)
        gyro_tilt, gyro_yaw = memory.imu_doubt.of_gyros(self._trust.drift, *self._last_fix())
        step_span = self._trust.step_span
        heading_span = max(heading_span, memory.rig.leeway, heading.doubt.span(self._field.miss))
        angle = max(angle, self._trust.misfit, step_span**2 / 2 if self.heading_is_fixed() else step_span)
        lean = max(self._assumptions.lean, self._assumptions.pull, self._trust.lean, self._trust.wander.tilt)
        tilt_span = max(tilt_span, angle, gyro_tilt, step_span, lean, self._tilt_in_dispute())
        source = heading.source
        if heading.is_disputed or self.is_unstable or heading_span > _NO_HEADING_SPAN or self._awaits_witness():
            source = HeadingSource.NONE
        heading_variance = max(heading_span, angle, gyro_yaw, self._assumptions.known_lean) ** 2 / 4
        direction_variance = math.radians(self._settings.baseline_mounting_sd_deg) ** 2
        if memory.rig.fixed_s and self._fixes is not None:
            heading_variance += direction_variance
        if not heading.rests_on_fixes and heading.source != HeadingSource.BASELINE and kalman.navigating:
            heading_variance += self._trust.motion_heading_sd**2
        aided_mode = Mode.POS_IMU_MAG_BASE if self.heading_is_fixed() else Mode.POS_IMU_MAG
        age_s = kalman.time - self._trust.start_time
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
        if self._fixes is None or self._fixes.conflict is not None or self._heading.source != HeadingSource.BASELINE:
            return math.inf, math.inf
        return self._fixes.miss, self._kalman.time - self._fixes.gate.fused_time

    def _tilt_in_dispute(self) -> float:
        """If it is the IMU that is turned, roll passes for pitch. A magnetometer on its side limits that doubt."""
        if not self._heading.is_disputed:
            return 0.0
        tilt = math.acos(min(max(self._kalman.enu_from_body.item(2, 2), -1.0), 1.0))
        span = tilt * math.sin(self._memory.rig.dispute / 2)
        return min(span, _OUTVOTED_SPAN) if self._field.has_spoken else span

    def _awaits_witness(self) -> bool:
        heading, time = self._heading, self._kalman.time
        if self._memory.rig.is_confirmed or heading.is_primed or time - heading.start_time > _PATIENCE_S:
            return False
        if self._field.aid.is_heard:
            return not self._field.has_spoken
        return heading.source == HeadingSource.BASELINE and self._path.acceleration_m_s2 > _BRISK_M_S2

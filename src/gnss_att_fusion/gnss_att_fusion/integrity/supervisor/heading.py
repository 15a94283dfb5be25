"""Where the heading comes from, and whether its three witnesses agree on the rig.

Fixed baselines are far the most precise witness, but a wrong rig or exchanged cables turn them by any angle. The
magnetometer can dispute them from the start, and the vehicle's motion decides, since neither iron nor cables fool it.
No heading is published while they are in dispute.
"""

import math
from typing import NamedTuple

from gnss_att_common.arrays import Vector
from gnss_att_common.records import HeadingSource
from gnss_att_common.rotations import wrapped
from gnss_att_fusion.core import state
from gnss_att_fusion.core.kalman import Filter
from gnss_att_fusion.integrity.supervisor.heading_doubt import HeadingDoubt
from gnss_att_fusion.integrity.supervisor.memory import SupervisorMemory
from gnss_att_fusion.integrity.supervisor.remedies import Remedies

PROVEN_SD = math.radians(1.0)  # motion has nothing more to say about the rig
_LOST_SD = math.radians(35.0)  # beyond this a linear filter cannot bring the heading back
_OPPOSITE = math.radians(150.0)
_LEARNABLE = math.radians(3.0)  # the filter itself finds a smaller error of the rig
_LEAST_FIELD_DISPUTE = math.radians(15.0)
_FRESH_S = 3.0
_SUSPICION_S = 10.0
_SHOWN_M_S2 = 0.5
_VOTES = 3
_VOTE_SPACING_S = 1.9  # the motion's windows overlap, so each vote is only partly new
_VOTE_SHARE = 0.4


def angle_about_up(start_enu: Vector, end_enu: Vector) -> float:
    """The anticlockwise turn that takes one vector's bearing to the other's."""
    (a, b, _), (x, y, _) = start_enu.tolist(), end_enu.tolist()
    return math.atan2(a * y - b * x, a * x + b * y)


class Claim(NamedTuple):
    """The turn of the filter's heading that a witness asks for."""

    time: float
    angle: float
    sd: float


class Heading:
    def __init__(self, kalman: Filter, memory: SupervisorMemory, remedies: Remedies) -> None:
        self.source = HeadingSource.NONE
        self.is_primed = False  # an earlier pass gave the initial heading, so its error is small enough to linearise
        self.start_time = self._gyros_missed_time = -math.inf
        self.rests_on_fixes = False  # even though they have since been lost or left out
        self.fixes_have_stepped = False  # and that awaits a verdict, so they say nothing about the rig
        self.doubt = HeadingDoubt(kalman, memory)
        self._kalman, self._memory, self._remedies = kalman, memory, remedies
        self._rig, self._baseline = memory.rig, memory.sources.baseline
        self._claims: dict[HeadingSource, Claim] = {}
        self._field_votes = 0  # for the fixes if positive
        self._field_span = 0.0
        self._motion_votes, self._motion_time = 0, -math.inf
        self._motion_mean = self._motion_weight = 0.0  # of the angle from the fixes to the motion

    @property
    def is_disputed(self) -> bool:
        return self._rig.dispute > 0.0

    @property
    def span(self) -> float:
        """How far the motion's heading or the field's is from the fixes', while that is likely but not yet sure."""
        size = abs(self._motion_mean)
        if size > _LEARNABLE and size**2 * self._motion_weight > 2.0**2 and not self._rig.knock:
            return size
        return 0.0 if self._rig.is_confirmed or self._memory.sources.mag.is_faulty else self._field_span

    @property
    def is_shown(self) -> bool:
        """Whether the vehicle accelerates enough for a wrong heading to make positions miss."""
        return self._kalman.heading_known and self._kalman.level_acceleration_m_s2 > _SHOWN_M_S2

    @property
    def imu_weight(self) -> float:
        """How much such a miss counts against the IMU: a wrong rig makes a sound one miss."""
        if not self._kalman.heading_known:
            return 0.3
        if self.is_disputed:  # then the heading is the motion's
            return 0.6
        return 1.0 if self._rig.motion_sd < 2 * PROVEN_SD or not self.is_shown else 0.4

    def start(self, angle: float, sd: float, source: HeadingSource) -> None:
        """A jump by `angle`, anticlockwise."""
        self._turn(angle, sd)
        self.source, self.start_time, self.rests_on_fixes = source, self._kalman.time, False
        self.doubt.restart(is_shown=source != HeadingSource.MAGNETOMETER)
        self._memory.resets += 1

    def guess(self, angle: float) -> None:
        """Turns a heading that is still unknown to its likeliest value."""
        if not self._kalman.heading_known and not self.is_disputed and abs(angle) > _LEAST_FIELD_DISPUTE:
            self._turn(angle, 0.1)
            self._remedies.drop_heading()

    def _turn(self, angle: float, sd: float) -> None:
        self._remedies.start_heading(angle, sd)
        self._claims = {key: claim._replace(angle=wrapped(claim.angle - angle)) for key, claim in self._claims.items()}

    def prime(self, source: HeadingSource) -> None:
        self._kalman.heading_known, self.source, self.is_primed = True, source, True

    def drop(self) -> None:
        self._remedies.drop_heading()
        self.source, self.is_primed = HeadingSource.NONE, False

    def check(self) -> None:
        if self._kalman.sd(state.YAW) > _LOST_SD:
            self.drop()
        rig = self._rig
        is_over = not 0.0 <= self._kalman.time - rig.suspected_time < _SUSPICION_S
        if rig.is_only_suspected and is_over and not self._is_unexplained:
            rig.dispute, rig.is_only_suspected = 0.0, False

    @property
    def _is_unexplained(self) -> bool:
        """The IMU keeps missing the positions while its gyros follow the baseline, as a wrong rig would make it."""
        is_missing = self._memory.imu_strains > 1.0 or self._memory.sources.imu.reason == "imu_inconsistent"
        return is_missing and self._gyros_missed_time < self._rig.suspected_time

    def suspect(self) -> bool:
        """The positions miss as the vehicle accelerates. Returns whether an unconfirmed rig is now the suspect."""
        rig, time = self._rig, self._kalman.time
        if (
            rig.is_confirmed
            or self.source != HeadingSource.BASELINE
            or time - self._gyros_missed_time < _SUSPICION_S
            or (abs(time - rig.suspected_time) < 6 * _SUSPICION_S and not self._is_unexplained)
        ):
            return False
        self._open_dispute(math.pi / 2)
        rig.is_only_suspected, rig.suspected_time = True, time
        return True

    def allow_for_rig_error(self, miss_m_s2: float, acceleration_m_s2: float) -> None:
        """A rig that is turned by θ makes the IMU miss an acceleration a by 2a sin(θ/2)."""
        rig = self._rig
        if (
            rig.motion_sd < math.inf
            or not self.rests_on_fixes
            or self._kalman.time - self._gyros_missed_time < _SUSPICION_S
        ):
            return
        if acceleration_m_s2 > max(_SHOWN_M_S2, miss_m_s2 / 2.5):
            turn = 2 * math.asin(min(miss_m_s2 / acceleration_m_s2 / 2, 1.0))
            rig.leeway_time = rig.leeway_time if rig.leeway else self._kalman.time
            rig.leeway = max(rig.leeway, min(turn, rig.field_within if rig.by_magnetometer else math.inf))

    def claim(self, witness: HeadingSource, within_s: float = _FRESH_S) -> Claim | None:
        claim = self._claims.get(witness)
        return claim if claim is not None and self._kalman.time - claim.time < within_s else None

    def distrust_motion(self) -> None:
        """The gyros have missed the baseline's turn, which no error of the rig explains."""
        self._gyros_missed_time = self._kalman.time
        self.forget_votes()
        if self._memory.sources.imu.is_faulty and self._field_votes >= 0 and not self._baseline.is_faulty:
            self._rig.dispute, self._rig.is_only_suspected, self._rig.leeway = 0.0, False, 0.0

    def forget_votes(self) -> None:
        self._motion_votes, self._motion_mean, self._motion_weight = 0, 0.0, 0.0

    def hear(self, witness: HeadingSource, angle: float, sd: float) -> None:
        self._claims[witness] = Claim(self._kalman.time, angle, sd)
        if witness != HeadingSource.MAGNETOMETER:
            self.doubt.hear(abs(angle), sd, is_fix=witness == HeadingSource.BASELINE)
        if witness == HeadingSource.MOTION:
            self._weigh_motion(angle, sd)
        elif not self._rig.is_confirmed and (witness == HeadingSource.BASELINE or self._field_votes >= 0):
            self._weigh_field(is_vote=witness == HeadingSource.BASELINE)

    def _weigh_field(self, is_vote: bool) -> None:
        fix, field = self.claim(HeadingSource.BASELINE), self.claim(HeadingSource.MAGNETOMETER, 1.0)
        if (
            fix is None
            or field is None
            or self._motion_votes
            or self._rig.is_only_suspected
            or self._memory.sources.mag.is_faulty
        ):
            return
        apart = abs(wrapped(fix.angle - field.angle))
        self._rig.field_within = apart + 2 * field.sd
        self._field_span = min(apart, 4 * max(apart - 2 * field.sd, 0.0))
        if apart < max(_LEAST_FIELD_DISPUTE, 3 * math.hypot(field.sd, fix.sd)) * (0.8 if self.is_disputed else 1.0):
            self._field_votes, self._rig.dispute = max(self._field_votes, 0) + is_vote, 0.0
            is_telling = field.sd < _LEAST_FIELD_DISPUTE / 2 and not self._field_span
            self._rig.by_magnetometer = self._field_votes >= _VOTES and is_telling
            return
        self._field_votes = min(self._field_votes, 0) - 1
        self._open_dispute(apart)
        if self._field_votes == -_VOTES:
            self._memory.reporter.report(
                "heading_disputed",
                f"The antennas and the magnetometer are {math.degrees(apart):.0f}° apart, so there is no heading until "
                "motion decides: check antenna_a, antenna_b, their cables and mag.rpy_deg, or walk the rig to and fro",
            )

    def _open_dispute(self, apart: float) -> None:
        self._rig.dispute, self._rig.is_only_suspected = apart, False
        self._baseline.doubt("heading_disputed")
        if self.source != HeadingSource.MOTION:
            self.drop()

    def _weigh_motion(self, angle: float, sd: float) -> None:
        kalman, rig = self._kalman, self._rig
        fix = self.claim(HeadingSource.BASELINE)
        was_settled = (rig.motion_sd < PROVEN_SD and not rig.knock) or self.fixes_have_stepped
        was_settled |= kalman.time - self._gyros_missed_time < _SUSPICION_S
        if fix is not None and not was_settled and kalman.time - self._motion_time > _VOTE_SPACING_S:
            self._motion_time = kalman.time
            self._count_motion(wrapped(angle - fix.angle), math.hypot(sd, fix.sd))
        is_held = fix is not None and self.source == HeadingSource.BASELINE
        if not kalman.heading_known or (abs(angle) > max(4 * sd, math.radians(15.0)) and not is_held):
            if kalman.heading_known:  # tilt and biases have been bent to fit the wrong heading
                self.doubt.note_miss(abs(angle))
                self._remedies.allow_for_tilt_error(math.radians(3.0))
                self._remedies.allow_for_heading_error(math.radians(3.0))
            self.start(angle, max(1.5 * sd, math.radians(5.0)), HeadingSource.MOTION)

    def _count_motion(self, apart: float, sd: float) -> None:
        rig = self._rig
        if self._motion_votes and abs(wrapped(apart - self._motion_mean)) > 4 * sd + 4 * self._motion_weight**-0.5:
            self.forget_votes()
        weight = (_VOTE_SHARE if self._motion_votes else 1.0) / sd**2
        self._motion_votes, self._motion_weight = self._motion_votes + 1, self._motion_weight + weight
        mean = self._motion_mean + wrapped(apart - self._motion_mean) * weight / self._motion_weight
        self._motion_mean, mean_sd = wrapped(mean), self._motion_weight**-0.5
        size, at_stake = abs(self._motion_mean), rig.dispute or rig.knock or math.inf
        rig.leeway = min(rig.leeway, size + 3 * mean_sd)
        if size > max(4 * mean_sd, _LEARNABLE + mean_sd) and not rig.knock:
            rig.by_magnetometer, rig.motion_sd = False, math.inf
            self._open_dispute(size)
            if self._motion_votes >= _VOTES and not self._memory.imu_was_convicted:
                self._blame_rig(size)
        elif size < max(2.5 * mean_sd, _LEARNABLE) and size + 2 * mean_sd < 0.7 * at_stake:
            # A wrong rig also misplaces the antenna, whose swing in a quick turn can fool the motion for a while.
            if self._baseline.is_faulty and (rig.knock or self._motion_votes > 2 * _VOTES):
                self._baseline.agree(_VOTE_SPACING_S)
            if not self._baseline.is_faulty:
                self._clear_rig(mean_sd)

    def _clear_rig(self, sd: float) -> None:
        fix, field = self.claim(HeadingSource.BASELINE), self.claim(HeadingSource.MAGNETOMETER)
        if fix and field and self._field_votes < 0:
            self._memory.field_miss = abs(wrapped(fix.angle - field.angle))
            self._memory.sources.mag.blame(
                "mag_orientation",
                f"The magnetometer's heading is {math.degrees(self._memory.field_miss):.0f}° from that of the antennas "
                "and the motion: check mag.rpy_deg, or run 'calibrate mag'",
            )
        self._rig.is_only_suspected, self._rig.leeway = False, 0.0
        self._field_votes, self._rig.dispute, self._rig.knock, self._rig.motion_sd = 0, 0.0, 0.0, sd

    def _blame_rig(self, apart: float) -> None:
        """The IMU and the magnetometer are often one unit, so even two against one leaves the heading in dispute."""
        turn = f"{math.degrees(apart):.0f}°"
        if self._rig.field_within < apart / 2:
            self._rig.dispute, self._rig.by_magnetometer = 0.0, True
            message = f"The IMU's axes are {turn} from the antennas and the magnetometer: check imu.rpy_deg and signs"
            self._memory.sources.imu.blame("imu_orientation", message, probation_s=math.inf)
            self._baseline.agree(math.inf)
        elif apart > _OPPOSITE:
            self._baseline.blame(
                "antennas_swapped",
                "Fixed baselines point opposite to the heading that the vehicle's motion shows, and are not used: "
                "exchange antenna_a and antenna_b in the rig, or the cables, or check the sensors' rpy_deg",
            )
        else:
            self._baseline.blame(
                "baseline_direction",
                f"The antennas' direction is {turn} from the rig's by the vehicle's motion, so there is no heading: "
                "correct antenna_a and antenna_b, or imu.rpy_deg",
            )

"""What the supervisor knows beyond one alignment of the filter."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from gnss_att_common.arrays import Matrix, Vector
from gnss_att_fusion.core import state
from gnss_att_fusion.core.reporter import Reporter
from gnss_att_fusion.integrity.position_sources import PositionSources
from gnss_att_fusion.integrity.sources import Sources
from gnss_att_fusion.integrity.supervisor.imu_doubt import ImuDoubt

OFFSET = state.TIME_OFFSET - state.CALIBRATION.start


class Calibration(NamedTuple):
    """The filter's states of the IMU's errors."""

    time: float
    values: Vector
    covariance: Matrix

    @property
    def time_offset_s(self) -> float:
        return self.values.item(OFFSET)


@dataclass
class RigDirection:
    """Whether antenna B lies from A, as the IMU sees it, where the rig says."""

    by_magnetometer: bool = False  # confirmed to some 15°
    field_within: float = math.inf  # how near to the fixes' heading the magnetometer's has been found
    motion_sd: float = math.inf  # confirmed by motion to this
    fixed_s: float = 0.0  # for how long fixes have agreed with the gyros
    dispute: float = 0.0  # the angle between the fixes' heading and another witness's, until a third decides
    is_only_suspected: bool = False  # the dispute rests on nothing but positions that missed as it accelerated
    suspected_time: float = -math.inf
    leeway: float = 0.0  # the error of the rig that would explain how the IMU has missed, until motion refutes it
    leeway_time: float = -math.inf  # of the first of those misses
    knock: float = 0.0  # the angle by which the fixes have stepped, while they are left out for that

    @property
    def is_confirmed(self) -> bool:
        return self.by_magnetometer or self.motion_sd < math.inf


class SupervisorMemory:
    def __init__(self, reporter: Reporter) -> None:
        self.reporter = reporter
        self.sources = Sources(reporter)
        self.positions = PositionSources(self.sources)
        self.rig = RigDirection()
        self.resets = 0  # jumps of the published solution
        self.calibration: Calibration | None = None  # from before any doubt about the IMU
        self.before_doubt: Calibration | None = None  # what it was at the first miss, to tell what has changed
        self.imu_misses = 0.0  # a leaky count of conflicts that witnesses have put down to the IMU
        self.imu_strains = 0.0  # the same for all its misses, witnessed or not
        self.imu_doubt = ImuDoubt()
        self.heading_upsets, self.upset_time = 0.0, -math.inf  # a leaky count of its large misses, and the last
        self.field_miss = 0.0  # the angle by which the magnetometer was last rejected
        self.speed_m_s = math.nan  # when GNSS was last heard
        self.heard_gnss = self.was_upright = self.imu_was_convicted = False

    def take_out_offset(self, offset_s: float) -> None:
        """The IMU's stamps are moved by this much from now on."""
        self.before_doubt = None
        if self.calibration is not None:
            self.calibration.values[OFFSET] -= offset_s

    def excuse_imu(self) -> None:
        """Its misses were another source's fault, or have a cause that a screen watches."""
        self.imu_misses, self.imu_strains, self.before_doubt = 0.0, 0.0, None
        self.heading_upsets = 0.0
        self.imu_doubt.excuse()

"""The rig's `fusion` section."""

from dataclasses import dataclass

from gnss_att_common.parameters import parameter


@dataclass(frozen=True)
class FusionSettings:
    estimate_time_offset: bool = parameter(True, "Estimate the IMU clock's offset from GNSS time. Off with a PPS")

"""How the hardware is reached in flight. `Rig`, `ImuSettings` and `MagSettings` take in these keys."""

from dataclasses import dataclass

from gnss_att_common.parameters import parameter


@dataclass(frozen=True)
class ImuDevice:
    topic: str = parameter("imu/data_raw", "The topic of the IMU's samples")


@dataclass(frozen=True)
class MagDevice:
    topic: str = parameter("imu/mag", "The topic of the magnetometer's samples")


@dataclass(frozen=True)
class DeviceSections:
    """The sections of the rig that only a live run reads."""

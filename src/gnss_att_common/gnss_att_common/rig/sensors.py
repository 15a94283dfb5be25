"""The rig's `imu` and `mag` sections: what the sensors are and how they are mounted."""

from dataclasses import dataclass

from gnss_att_common.parameters import Triple, parameter
from gnss_att_common.rig.devices import ImuDevice, MagDevice

_MOUNTING = "Mounting as in URDF: body vector = Rz(yaw) Ry(pitch) Rx(roll) × sensor vector"


@dataclass(frozen=True)
class ImuSettings(ImuDevice):
    model: str = parameter("generic_mems", "The noise preset", choices=("adis16488", "generic_mems"))
    rpy_deg: Triple = parameter((0.0, 0.0, 0.0), _MOUNTING, unit="deg", low=-360, high=360)


@dataclass(frozen=True)
class MagSettings(MagDevice):
    rpy_deg: Triple = parameter((0.0, 0.0, 0.0), _MOUNTING, unit="deg", low=-360, high=360)
    declination_deg: float | None = parameter(
        None, "East of true north, for use with no position", unit="deg", low=-180, high=180
    )
    hard_iron_t: Triple = parameter(
        (0.0, 0.0, 0.0), "Subtracted from the field, in sensor axes", unit="T", low=-0.01, high=0.01
    )
    soft_iron_diagonal: Triple = parameter(
        (1.0, 1.0, 1.0), "xx, yy, zz of the symmetric matrix applied after the hard iron", low=0.2, high=5
    )
    soft_iron_off_diagonal: Triple = parameter((0.0, 0.0, 0.0), "xy, xz, yz of that matrix", low=-1, high=1)

"""The rig's `camera` section."""

from dataclasses import dataclass

from gnss_att_common.parameters import Triple, parameter


@dataclass(frozen=True)
class CameraSettings:
    position: Triple = parameter((0.0, 0.0, 0.0), "The projection centre in base_link", unit="m", low=-50, high=50)

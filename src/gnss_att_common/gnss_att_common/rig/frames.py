"""The rig's `frames` section: what goes out on tf2, and under which names."""

from dataclasses import dataclass

from gnss_att_common.parameters import parameter


@dataclass(frozen=True)
class FrameSettings:
    publish_tf: bool = parameter(True, "Broadcast the transforms")

"""The rig's `autopilot` section."""

from dataclasses import dataclass

from gnss_att_common.parameters import parameter

ROUTES = ("none", "mavros_odometry", "mavros_vision_pose", "mavros_gps_input", "px4_odometry", "nmea")


@dataclass(frozen=True)
class AutopilotSettings:
    route: str = parameter("none", "How the solution reaches the autopilot", choices=ROUTES)

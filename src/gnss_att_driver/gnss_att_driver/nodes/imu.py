"""The IMU's node: drives an ADIS16488, or copies another driver's topic with the jitter taken out of its stamps."""

from typing import Any

from gnss_att_common import gps_time
from gnss_att_common.ros import convert, topics
from gnss_att_common.ros.health import ZERO_STAMP, Health, Level, counted
from gnss_att_common.ros.node import run_node
from gnss_att_driver.clock.stamps import StampSmoother
from gnss_att_driver.devices.adis16488 import Adis16488
from gnss_att_driver.devices.buses import LinuxSpi, OpenSpi
from gnss_att_driver.nodes.device_node import DeviceNode


class ImuNode(DeviceNode):
    def __init__(self, open_bus: OpenSpi = LinuxSpi) -> None:
        super().__init__("imu", [topics.IMU])
        self._smoother = StampSmoother()
        self._copied = self._copied_before = 0
        if self.rig.imu.driver == "restamp":
            self.subscribe(topics.Topic(self.rig.imu.source_topic, topics.IMU.type), self._restamp)
        else:
            self.drive(Adis16488(self.rig.imu, self.host, open_bus), urgent=True)

    def health(self) -> Health:
        if self.rig.imu.driver != "restamp":
            return super().health()
        is_silent, self._copied_before = self._copied == self._copied_before, self._copied
        values = counted({"samples": self._copied, "missed_samples": self._smoother.lost})
        if is_silent:
            return Health(Level.ERROR, f"Nothing on {self.rig.imu.source_topic}: start the IMU's driver", values)
        return Health(values=values)

    def _restamp(self, message: Any) -> None:
        arrival = convert.time_of(message)
        stamp = message.header.stamp
        stamp.sec, stamp.nanosec = gps_time.to_stamp(
            self._smoother.stamp(self.now() if arrival == ZERO_STAMP else arrival)
        )
        self._copied += 1
        self.output(topics.IMU).publish(message)


def main() -> None:
    run_node(ImuNode)


if __name__ == "__main__":
    main()

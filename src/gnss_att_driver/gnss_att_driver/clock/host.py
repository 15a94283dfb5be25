"""The host's two clocks. Drivers reckon on the monotonic one, so a step of the wall clock disturbs no estimate."""

import time

from gnss_att_common import gps_time


class HostClock:
    def monotonic(self) -> float:
        return time.monotonic()

    def sleep(self, duration_s: float) -> None:
        time.sleep(duration_s)

    def wall_less_monotonic(self) -> float:
        """Constant but for steps: NTP slews both clocks alike."""
        for _ in range(10):
            before, wall, after = time.monotonic(), time.time(), time.monotonic()
            if after - before < 5e-5:  # else another process ran in between
                break
        return wall - (before + after) / 2

    def record_time(self, monotonic_s: float) -> float:
        """The `time` of a record that was measured at this monotonic time."""
        return gps_time.from_unix(monotonic_s + self.wall_less_monotonic())

    def to_monotonic(self, kernel_stamp_s: float) -> float:
        """Of a recent event that the kernel stamped. Which clock it used depends on its version."""
        now, from_wall = self.monotonic(), kernel_stamp_s - self.wall_less_monotonic()
        return from_wall if abs(from_wall - now) < abs(kernel_stamp_s - now) else kernel_stamp_s

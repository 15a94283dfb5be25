"""A receiver's time pulse, as the kernel's PPS driver stamps it."""

import os
from pathlib import Path

from gnss_att_driver.clock.host import HostClock

_SPACING_TOLERANCE_S = 1e-3
_OLDEST_S = 1.5


class PulseReader:
    def __init__(self, device: str, host: HostClock) -> None:
        self._device = device
        self._host = host
        self._last_text = ""
        self._last_pulse: float | None = None

    def new_pulse(self) -> float | None:
        """The monotonic time of a pulse not given before. One that is not a second after the last is noise.

        Raises OSError if the device is absent.
        """
        text = self._stamp_file().read_text(errors="replace")  # "seconds.nanoseconds#count"
        if text == self._last_text:
            return None
        self._last_text = text
        try:
            pulse = float(text.partition("#")[0]) - self._host.wall_less_monotonic()
        except ValueError:
            return None
        before, self._last_pulse = self._last_pulse, pulse
        if before is None or not 0.0 <= self._host.monotonic() - pulse < _OLDEST_S:
            return None
        spacing_s = pulse - before
        return pulse if 0.5 < spacing_s < 3.5 and abs(spacing_s - round(spacing_s)) < _SPACING_TOLERANCE_S else None

    def _stamp_file(self) -> Path:
        """The device's attribute in sysfs, which needs no permission. That file may also be named directly."""
        path = Path(os.path.realpath(self._device))
        return path if path.is_file() else Path("/sys/class/pps", path.name, "assert")

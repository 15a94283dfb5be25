"""Turns one receiver's GPS times into record times, and says when something is wrong with the clocks."""

from gnss_att_common.records import Notice
from gnss_att_common.rig import Rig
from gnss_att_driver.clock.host import HostClock
from gnss_att_driver.clock.pps import PulseReader
from gnss_att_driver.clock.shared import SharedMapping, mapping_path

_AGE_LIMITS_S = (-0.5, 5.0)
_PULSE_WAIT_S = 10.0
_NO_PULSE = "stamps rest on arrival times meanwhile"


class ReceiverClock:
    def __init__(self, rig: Rig, antenna: str, host: HostClock) -> None:
        self._antenna, self._host, self._pulse_device = antenna, host, rig.clock.pps
        self._shared = SharedMapping(mapping_path(rig), rig.clock.latency_s)
        self._pulses = PulseReader(rig.clock.pps, host) if rig.clock.pps else None
        self._pulse_due: float | None = None
        self._wall_less_monotonic = host.wall_less_monotonic()

    def status(self) -> dict[str, str]:
        """For the diagnostics."""
        mapping = self._shared.latest
        own = mapping.receivers.get(self._antenna)
        source = {"a": "arrivals of A", "b": "arrivals of B"}.get(mapping.source, mapping.source)
        return {"time_source": source, "least_latency_s": f"{own.latency_s:.3f}" if own else ""}

    def add_epoch(self, gps_time: float, arrival: float) -> list[Notice]:
        notices = []
        try:
            pulse = self._pulses.new_pulse() if self._pulses else None
        except OSError:
            pulse = None
            notices.append(Notice("no_pps", f"{self._pulse_device} is not a PPS device; {_NO_PULSE}"))
        with self._shared.edit() as mapping:
            mapping.add(self._antenna, gps_time, arrival, pulse)
        if self._pulse_due is None or mapping.source == "pps":
            self._pulse_due = arrival + _PULSE_WAIT_S
        if self._pulses and not notices and arrival > self._pulse_due:
            advice = "check the wire, and that its rising edge starts the second"
            notices.append(Notice("no_pps", f"no usable pulse on {self._pulse_device}: {advice}; {_NO_PULSE}"))
        if self.record_time(gps_time, arrival) is None:
            age_s = arrival - gps_time - (mapping.offset_s or 0.0)
            message = (
                f"receiver {self._antenna.upper()} sent an epoch dated {abs(age_s):.1f} s "
                f"{'ago' if age_s > 0 else 'ahead'}, which is dropped; its link is too slow or its time is wrong"
            )
            notices.append(Notice("receiver_time", message))
        before, self._wall_less_monotonic = self._wall_less_monotonic, self._host.wall_less_monotonic()
        if abs(step_s := self._wall_less_monotonic - before) > 0.05:
            notices.append(Notice("clock_step", f"the host's clock was stepped by {step_s:+.3f} s; stamps follow it"))
        return notices

    def record_time(self, gps_time: float, arrival: float) -> float | None:
        """None before the first epoch, and for a time that cannot be that of data arriving now."""
        offset_s = self._shared.latest.offset_s
        if offset_s is None or not _AGE_LIMITS_S[0] < arrival - (gps_time + offset_s) < _AGE_LIMITS_S[1]:
            return None
        return self._host.record_time(gps_time + offset_s)

    def rough_gps_time(self, now: float) -> float:
        """To settle the week of RTCM, which has none: the other receiver's time if it has one, else the host's."""
        if self._shared.latest.offset_s is None:
            with self._shared.edit():
                pass
        mapping = self._shared.latest
        has_other = mapping.offset_s is not None and mapping.receivers.keys() - {self._antenna}
        return now - (mapping.offset_s or 0.0) if has_other else self._host.record_time(now)

"""A host whose time passes only when it sleeps, and a power switch, for tests of the drivers."""

import time

from gnss_att_driver.clock.host import HostClock
from gnss_att_driver.devices.supervisor import Supervisor


class FakeHost(HostClock):
    def __init__(self, wall_s=1.75e9):
        self.now = 100.0
        self.wall_offset = wall_s - self.now

    def monotonic(self):
        return self.now

    def sleep(self, duration_s):
        self.now += duration_s

    def wall_less_monotonic(self):
        return self.wall_offset


class Switch:
    def __init__(self):
        self.since = 0.0

    def on_since(self):
        return self.since


class Driven:
    """A device under its supervisor, with all that it gave."""

    def __init__(self, device, host):
        self.device, self.host, self.records = device, host, []
        self.supervisor = Supervisor(device, self.records.append, host)

    def step(self):
        if not self.supervisor.step():
            self.host.sleep(self.device.retry_s)

    def run(self, duration_s):
        """What came in this time."""
        start, end = len(self.records), self.host.monotonic() + duration_s
        while self.host.monotonic() < end:
            self.step()
        return self.records[start:]


def only(kind, records):
    return [record for record in records if isinstance(record, kind)]


def wait_for(condition, meanwhile=lambda: time.sleep(0.01), timeout_s=60.0):
    deadline = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline, f"the condition was not met in {timeout_s:g} s"
        meanwhile()

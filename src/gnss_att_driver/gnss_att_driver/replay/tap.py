"""Collects what is published during a replay, for the result files and the bag."""

from collections import Counter, defaultdict
from operator import itemgetter
from typing import NamedTuple


class Heard(NamedTuple):
    time: float  # the replay's clock when it was published
    topic: str  # the full name
    data: bytes


class Tap:
    def __init__(self) -> None:
        self.types: dict[str, str] = {}  # of the topics that it listens to
        self._owed: Counter[str] = Counter()
        self._times: defaultdict[str, list[float]] = defaultdict(list)
        self._messages: defaultdict[str, list[bytes]] = defaultdict(list)

    def expect(self, topic: str, time: float) -> None:
        """A node says that it has published a message."""
        if topic in self.types:
            self._owed[topic] += 1
            self._times[topic].append(time)

    def receive(self, topic: str, data: bytes) -> None:
        self._owed[topic] -= 1
        self._messages[topic].append(data)

    def missing(self) -> list[str]:
        return [topic for topic, owed in self._owed.items() if owed > 0]

    def give_up(self) -> None:
        for topic in self.missing():
            self._owed[topic] = 0

    def take(self, clock: float) -> list[Heard]:
        """All that has come, in order. What no step accounts for, such as diagnostics, is dated by `clock`."""
        heard = []
        for topic, messages in self._messages.items():
            times = self._times[topic] + [clock] * len(messages)
            heard += [Heard(time or clock, topic, data) for time, data in zip(times, messages, strict=False)]
        self._messages.clear()
        self._times.clear()
        return sorted(heard, key=itemgetter(0))

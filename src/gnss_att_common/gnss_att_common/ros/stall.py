"""Puts a node's inputs back in order after the node has stood still.

DDS keeps order only within a topic. After a stall, all that one topic has queued may come before any of another's, and
the engines would take that for a silent sensor or a step of the clock. So what comes in the first moments is held, and
then handed over in the order of its stamps.
"""

import heapq
import math
from collections.abc import Callable, Hashable
from operator import itemgetter
from typing import Any

HOLD_S = 0.5  # for DDS to send again what the stalled process has missed


class StallBuffer:
    """`clock` is steady. A pause of over `stall_s` between calls is a stall, so a timer must call `poll` more often."""

    def __init__(self, stall_s: float, clock: Callable[[], float]) -> None:
        self._stall_s, self._clock = stall_s, clock
        self._active = self._release_at = math.inf
        self._longest_s = 0.0
        self._held: dict[Hashable, list[tuple[float, Callable[[Any], None], Any]]] = {}

    def hand_over(self, topic: Hashable, stamp: float, callback: Callable[[Any], None], record: Any) -> None:
        if self.poll():
            self._held.setdefault(topic, []).append((stamp, callback, record))
        else:
            callback(record)

    def take_longest_pause_s(self) -> float:
        """Since the last call."""
        longest_s, self._longest_s = self._longest_s, 0.0
        return longest_s

    def poll(self) -> bool:
        """Hands over what is held, if it is time. Returns whether records are being held."""
        moment = self._clock()
        pause_s, self._active = moment - self._active, moment
        has_stalled, self._longest_s = pause_s > self._stall_s, max(self._longest_s, pause_s)
        if self._release_at == math.inf:
            if has_stalled:
                self._release_at = moment + HOLD_S
            return has_stalled
        if moment < self._release_at:
            return True
        held, self._held, self._release_at = self._held, {}, math.inf
        for _, callback, record in heapq.merge(*held.values(), key=itemgetter(0)):
            callback(record)
        self._active = self._clock()
        return False

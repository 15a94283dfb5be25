"""Tells when a node that lacks the processor should give up the messages that are queued for it.

It works them off first, so a stall loses nothing. But if it falls ever further behind, all that it publishes is
late for good. The events executor serves timers and messages in one queue, so a timer's delay shows the backlog.
"""

from gnss_att_common.records import Notice

PATIENCE_S = 5.0  # of handling messages, while the timer does not get its turn
_STALL_S = 0.5  # a longer pause between two messages was not spent on them


class Backlog:
    """Moments are on a steady clock."""

    def __init__(self, period_s: float, moment: float) -> None:
        self._period_s = period_s
        self._ticked = self._handled = moment
        self._busy_s = 0.0

    def tick(self, moment: float) -> bool:
        """Call it from the timer. Whether that came on time."""
        is_on_time = moment - self._ticked < self._period_s + _STALL_S
        self._ticked, self._handled, self._busy_s = moment, moment, 0.0
        return is_on_time

    def is_hopeless(self, moment: float) -> bool:
        """Call it with each message. It says so once, and then counts anew."""
        self._busy_s += min(moment - self._handled, _STALL_S)
        self._handled = moment
        if self._busy_s < PATIENCE_S:
            return False
        self._busy_s = 0.0
        return True


def overloaded(node: str, skipped: int) -> Notice:
    return Notice(
        "overloaded",
        f"the {node} node is seconds behind its inputs, and skips {skipped:,} messages to catch up: "
        "lower the computer's load, or give the nodes a real-time priority",
    )


def stood_still(node: str, pause_s: float) -> Notice:
    return Notice(
        "overloaded",
        f"the {node} node stood still for {pause_s:.0f} s, and what its queues could not hold is lost: "
        "check the computer's load, its swap and its disk",
    )

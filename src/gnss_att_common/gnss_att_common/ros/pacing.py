"""A node's side of a replay: it handles messages in the order that the replay node gives, and says what it published.

DDS keeps order within a topic only. With the order across topics given too, a replay is repeatable at any speed, and
the replay node knows how far each node has come.
"""

from array import array
from collections import deque
from collections.abc import Callable
from typing import Any

HELLO, TAKE, FINISH = range(3)  # Step.kind


class Inbox:
    """Holds messages back until their turn comes."""

    def __init__(self) -> None:
        self.time: float | None = None  # the replay's clock at the turn being taken
        self._turns: deque[tuple[deque[Any] | None, Callable[..., None], float]] = deque()

    def receiver(self, queue: deque[Any]) -> Callable[[Any], None]:
        """A subscription's callback that fills this queue."""

        def receive(message: Any) -> None:
            queue.append(message)
            self.drain()

        return receive

    def expect(self, queue: deque[Any] | None, handle: Callable[..., None], time: float) -> None:
        """The next turn: to handle the oldest message of a queue or, with no queue, just to be called."""
        self._turns.append((queue, handle, time))

    def drain(self) -> None:
        turns = self._turns
        while turns and (turns[0][0] is None or turns[0][0]):
            queue, handle, self.time = turns.popleft()
            if queue is None:
                handle()
            else:
                handle(queue.popleft())

    def __len__(self) -> int:
        return len(self._turns)


class Pacer:
    """Answers the replay node's requests for one node."""

    def __init__(self, node: str, answer: Callable[..., None], finish: Callable[[], None]) -> None:
        self.inbox = Inbox()
        self._node, self._answer, self._finish = node, answer, finish
        self._subscriptions: dict[str, tuple[deque[Any], Callable[[Any], None]]] = {}
        self._publications: list[tuple[str, str]] = []
        self._published: list[int] = []
        self._published_times: list[float] = []

    def subscription(self, name: str, handle: Callable[[Any], None]) -> Callable[[Any], None]:
        """The callback to subscribe with in place of `handle`."""
        queue: deque[Any] = deque()
        self._subscriptions[name] = (queue, handle)
        return self.inbox.receiver(queue)

    def publication(self, name: str, type_name: str) -> Callable[[], None]:
        """The function to call after each message published on this topic."""
        index = len(self._publications)
        self._publications.append((name, type_name))

        def note() -> None:
            self._published.append(index)
            self._published_times.append(self.inbox.time or 0.0)

        return note

    def request(self, step: Any) -> None:
        if step.kind == HELLO:
            self._answer(
                kind=HELLO,
                number=step.number,
                node=self._node,
                subscriptions=list(self._subscriptions),
                publications=[name for name, _ in self._publications],
                publication_types=[type_name for _, type_name in self._publications],
            )
            return
        subscriptions = list(self._subscriptions.values())
        for index, time in zip(step.topics, step.times, strict=True):
            queue, handle = subscriptions[index]
            self.inbox.expect(queue, handle, time)
        self.inbox.expect(None, lambda: self._done(step), step.time)
        self.inbox.drain()

    def _done(self, step: Any) -> None:
        if step.kind == FINISH:
            self._finish()
        topics, times = array("H", self._published), array("d", self._published_times)
        self._published.clear()
        self._published_times.clear()
        self._answer(kind=step.kind, number=step.number, node=self._node, topics=topics, times=times, time=step.time)

"""A command's own place in the ROS graph."""

import contextlib
import os
import signal
import threading
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

_ENDING_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


@contextlib.contextmanager
def interruption() -> Iterator[threading.Event]:
    """Ctrl-C and its like only set this event, so that they never cut a callback or a file short."""
    event = threading.Event()
    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in _ENDING_SIGNALS:
                if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                    stack.callback(signal.signal, number, signal.signal(number, lambda *_: event.set()))
        yield event


@contextlib.contextmanager
def ros_session(arguments: Sequence[str] = (), domain: int | None = None) -> Iterator[tuple[Any, Any]]:
    """A context of its own, and an executor in it."""
    import rclpy

    from gnss_att_common.ros.node import cheapest_executor

    context = rclpy.Context()
    context.init(args=list(arguments), domain_id=domain)
    executor = cheapest_executor(context)
    try:
        yield context, executor
    finally:
        nodes = executor.get_nodes()
        executor.shutdown()
        for node in nodes:
            node.destroy_node()
        context.try_shutdown()


@contextlib.contextmanager
def environment(variables: Mapping[str, str]) -> Iterator[None]:
    """Set for this process and its children, for the length of the `with` block."""
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value

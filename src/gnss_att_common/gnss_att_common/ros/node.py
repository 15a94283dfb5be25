"""The base of every node: rig parameters, topics, notices, diagnostics, and a clean start and end."""

import contextlib
import gc
import math
import os
import signal
import struct
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from operator import itemgetter
from pathlib import Path
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.clock import Clock, ClockType
from rclpy.duration import Duration
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.serialization import deserialize_message
from rclpy.signals import SignalHandlerOptions

from gnss_att_common import gps_time
from gnss_att_common.errors import InputError
from gnss_att_common.parameters import parameter
from gnss_att_common.records import Attitude, Notice, Record, Status
from gnss_att_common.rig import Rig
from gnss_att_common.ros import convert, health, qos, topics, wire
from gnss_att_common.ros.backlog import PATIENCE_S, Backlog, overloaded, stood_still
from gnss_att_common.ros.declare import declare_sections
from gnss_att_common.ros.graph import PARENT_VARIABLE, REFUSAL_VARIABLE
from gnss_att_common.ros.health import Health, Level
from gnss_att_common.ros.interruption import interruption
from gnss_att_common.ros.log_folder import ensure_log_folder
from gnss_att_common.ros.message_types import GENERATED, generated_class
from gnss_att_common.ros.one_sensor import OneSensor
from gnss_att_common.ros.pacing import Pacer
from gnss_att_common.ros.stall import StallBuffer
from gnss_att_common.ros.topics import Topic

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks

REPORT_PERIOD_S = 1.0
SILENT_AFTER_S = 1.5
NOTICE_PERIOD_S = 10.0  # a notice stays in the diagnostics for this long, and is not repeated sooner
_COLLECTION_PERIOD_S = 0.2
_DELIVERY_S = 4.0  # Fast DDS repeats a lost message within 3 s
_FRAME_KEYS = {topics.IMU: "imu_link", topics.MAG: "mag_link", topics.POSITION: "antenna_a"}


@dataclass(frozen=True)
class NodeSettings:
    """A node's own parameters, besides the rig's. Subclass it to add more."""

    paced: bool = parameter(False, "Take messages in the order that the replay node gives. For replay only")


class Output:
    """A publisher. It may be used from any thread."""

    def __init__(self, publisher: Any, note: Callable[[], None] | None) -> None:
        self.publisher, self._note = publisher, note

    @property
    def wanted(self) -> bool:
        """Whether anybody listens, and so whether a message is worth making."""
        return self.publisher.get_subscription_count() > 0

    def publish(self, message: Any) -> None:
        self.publisher.publish(message)
        if self._note:
            self._note()


class RigNode(Node):
    """Make every publisher and subscription in __init__, through the methods here, so that a replay can pace them."""

    def __init__(self, name: str, settings: type[NodeSettings] = NodeSettings, **node_arguments: Any) -> None:
        self._collected: list[Any] = []  # subscriptions; rclpy asks for `subscriptions` while it makes the node
        super().__init__(name, **node_arguments)
        rig, own = declare_sections(self, Rig, settings)
        self.rig: Rig = rig
        self.settings: Any = own
        self.frames = self.rig.frames.within(self.get_namespace())
        self.encoder = convert.Encoder(GENERATED, self.frames)
        self.waited_s = 0.0  # since DDS received the message that `collect` is handing over
        self.received: Counter[Topic] = Counter()
        # Called before a sensor's first record, and when its messages' frame changes.
        self.on_frame_id: Callable[[Topic, str], None] = lambda topic, frame_id: None
        self._backlog = Backlog(REPORT_PERIOD_S, time.monotonic())
        self._stall = StallBuffer(1.5 * REPORT_PERIOD_S, time.monotonic)
        self._sheddable: list[Any] = []  # subscriptions
        self._outputs: dict[Topic, Output] = {}
        self._noticed: dict[str, tuple[float, Notice]] = {}  # by code: when it last came
        self._told: dict[str, float] = {}  # by code: when it was last logged
        self._clock_checked: set[Topic] = set()
        self._excuses: Counter[Topic] = Counter()  # the checks that a topic which was in time may fail by being late
        self._heard: dict[Topic, tuple[int, float]] = {}  # the count at the last report that saw it grow, and when
        self._started = time.monotonic()
        self._input_ended = False
        self._gnss_is_late = bool(rig.gnss_a.source) and not (rig.clock.pps or self._is_simulated())
        self._pacer: Pacer | None = None
        if own.paced:
            step = generated_class(topics.STEP_TYPE)
            answers = self.create_publisher(step, topics.STEP_ANSWERS.name, qos.LATCHED)
            self._pacer = Pacer(self.get_name(), lambda **fields: answers.publish(step(**fields)), self._end_input)
            self.create_subscription(step, topics.step_requests(self.get_name()).name, self._pacer.request, qos.LATCHED)
        self.output(topics.NOTICES)
        self._diagnostics = self.output(topics.DIAGNOSTICS, 10)
        self.every(REPORT_PERIOD_S, self.report)

    def health(self) -> Health:
        """Override: the node's state for /diagnostics. Recent notices are added to it."""
        return Health()

    def finish(self) -> None:
        """Override: a replay's input has ended, so publish what is still held."""

    def close(self) -> None:
        """Override: release devices, threads and files."""

    def now(self) -> float:
        """The node's clock on the scale of the records' times. Use it in place of get_clock()."""
        if self._pacer and self._pacer.inbox.time is not None:
            return self._pacer.inbox.time
        return gps_time.from_stamp(*divmod(self.get_clock().now().nanoseconds, 1_000_000_000))

    def host_time(self, attitude: Attitude) -> float:
        """The time to stamp an attitude with for other software.

        With our receiver driver and no PPS, it is the GNSS stamps that are off the host's clock, by the receiver's
        latency, and the IMU's own stamp is the true one.
        """
        return attitude.time - attitude.imu_time_offset_s if self._gnss_is_late else attitude.time

    def every(self, period_s: float, callback: Callable[[], None]) -> Any:
        """A timer on the host's steady clock, which runs whatever simulated time or NTP does."""
        return self.create_timer(period_s, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def output(self, topic: Topic, profile: Any = None) -> Output:
        """The topic's publisher, made at the first call. It is reliable unless a QoS profile says otherwise."""
        if topic not in self._outputs:
            profile = self.profile_of(topic, profile)
            publisher = self.create_publisher(generated_class(topic.type), topics.in_rig(topic, self.rig).name, profile)
            self._outputs[topic] = self.adopt(publisher, topic)
        return self._outputs[topic]

    def profile_of(self, topic: Topic, wanted: Any = None) -> Any:
        """In a replay every topic is latched, so that nothing is lost while DDS is still matching its ends."""
        return qos.LATCHED if self._pacer else wanted or (qos.LATCHED if topic.latched else qos.RELIABLE)

    def adopt(self, publisher: Any, topic: Topic) -> Output:
        """Take in a publisher that a library made."""
        return Output(publisher, self._pacer.publication(publisher.topic_name, topic.type) if self._pacer else None)

    def emit(self, records: Iterable[Record]) -> None:
        """Publish each record on its topic."""
        for record in records:
            if isinstance(record, Notice):
                self._log(record)
            message = wire.encoded(record, self.frames) or self.encoder.message(record)
            self.output(topics.topic_of(record)).publish(message)

    def notice(self, notice: Notice, again: bool = False) -> None:
        """Show it in the diagnostics. Log and publish it, if `again` or if its code has not come up for ten seconds."""
        if again:
            self._told.pop(notice.code, None)
        if self._log(notice):
            self.output(topics.NOTICES).publish(self.encoder.message(notice))

    def subscribe(self, topic: Topic, callback: Callable[[Any], None], raw: bool = False, urgent: bool = True) -> None:
        """Hear every publisher: reliably, until one turns up that offers less.

        To wake for a message costs more than to handle it. So those that are not urgent wait for `collect`.
        """
        name, kind = topics.in_rig(topic, self.rig).name, generated_class(topic.type)
        if self._pacer:
            paced = self._pacer.subscription(self.resolve_topic_name(name), callback)
            self.create_subscription(kind, name, paced, qos.LATCHED, raw=raw)
            return
        strict_is_heard = True
        lenient: list[Any] = []

        def listen(handle: Callable[[Any], None], profile: Any, **options: Any) -> Any:
            def unless_behind(message: Any) -> None:
                if self._backlog.is_hopeless(time.monotonic()):
                    self.notice(overloaded(self.get_name(), 1 + sum(len(_queued(each)) for each in self._sheddable)))
                else:
                    handle(message)

            may_shed = urgent and not topic.latched
            handler = unless_behind if may_shed else handle
            subscription = self.create_subscription(kind, name, handler, profile, raw=raw, **options)
            if may_shed:
                self._sheddable.append(subscription)
            elif not urgent:
                if not self._collected:
                    self.every(_COLLECTION_PERIOD_S, self.collect)
                self._collected.append(subscription)
            return subscription

        def hear_strict(message: Any) -> None:
            if strict_is_heard:
                callback(message)

        def fall_back(_: Any) -> None:
            nonlocal strict_is_heard
            if not lenient:
                # The lenient subscription hears everything new. Only what was latched still needs the other.
                strict_is_heard = topic.latched
                self.get_logger().info(f"a publisher on {name} offers less than was asked for; it is heard from now on")
                lenient.append(listen(callback, qos.LENIENT))

        events = SubscriptionEventCallbacks(incompatible_qos=fall_back)
        profile = qos.LATCHED if topic.latched else qos.RELIABLE
        listen(hear_strict, profile, event_callbacks=events)

    @property
    def subscriptions(self) -> Iterator[Any]:
        """Those that an executor serves."""
        return (each for each in super().subscriptions if each not in self._collected)

    def collect(self) -> None:
        """Hand over the messages that are not urgent, in the order of their arrival. A timer calls it too."""
        arrivals = [(*arrival, each.callback) for each in self._collected for arrival in _queued(each)]
        for received_ns, message, callback in sorted(arrivals, key=itemgetter(0)):
            self.waited_s = max(0.0, (time.time_ns() - received_ns) * 1e-9)
            callback(message)
        self.waited_s = 0.0

    def subscribe_records(self, topic: Topic, callback: Callable[[Any], None], urgent: bool = True) -> None:
        """Hear the records on one of `topics.INPUTS` or `topics.OUTPUTS`, with their stamps checked."""
        decode, decode_bytes, name = convert.DECODERS[topic], wire.DECODERS.get(topic), self.name_of(topic)
        last_time, key = -math.inf, _FRAME_KEYS.get(topic)
        sensor = OneSensor(name, key, getattr(self.frames, key)) if key else None

        def record_in(message: Any) -> Record | None:
            if decode_bytes and wire.is_readable(message):
                is_wanted = not sensor or self._is_of(sensor, topic, wire.frame_of(message))
                return decode_bytes(message) if is_wanted else None
            if decode_bytes:
                message = _deserialized(message, topic)
            return decode(message) if not sensor or self._is_of(sensor, topic, message.header.frame_id) else None

        def receive(message: Any) -> None:
            nonlocal last_time
            self.received[topic] += 1
            try:
                record = record_in(message)
            except struct.error:
                self.notice(Notice("bad_message", f"a message on {name} is dropped: it is cut short"))
                return
            except ValueError as error:
                self.notice(Notice("bad_message", f"a message on {name} is dropped: {error}"))
                return
            stamp = getattr(record, "time", None)
            if stamp is not None:
                if stamp == health.ZERO_STAMP:
                    self.notice(health.zero_stamp(name))
                    return
                if stamp < last_time - health.CLOCK_TOLERANCE_S:
                    self.notice(health.time_backwards(name, last_time - stamp))
                last_time = stamp
                # An epoch with no fix may have waited seconds for the other receiver.
                if topic not in self._clock_checked and getattr(record, "status", Status.FIXED) == Status.FIXED:
                    self._check_clock(topic, stamp)
            if stamp is not None and urgent and not self._pacer:
                self._stall.hand_over(name, stamp, callback, record)
            elif record is not None:
                callback(record)

        self.subscribe(topic, receive, decode_bytes is not None, urgent)

    def _is_of(self, sensor: OneSensor, topic: Topic, frame_id: str) -> bool:
        before = sensor.frame
        if not sensor.admits(frame_id, time.monotonic()):
            self.notice(sensor.notice(frame_id))
            return False
        if frame_id != before:
            self.on_frame_id(topic, frame_id)
        return True

    def name_of(self, topic: Topic) -> str:
        """The topic's full name, after the rig, the namespace and remapping."""
        return self.resolve_topic_name(topics.in_rig(topic, self.rig).name)

    def silence(self, topic: Topic) -> str:
        """For health(): words for a topic of `subscribe_records` that has been quiet for seconds, or else none."""
        count, now = self.received[topic], self.now()
        if not count:
            return f"nothing has come on {self.name_of(topic)}"
        last_count, since = self._heard.get(topic, (0, now))
        if count != last_count or now < since:
            self._heard[topic] = (count, now)
        elif now - since > SILENT_AFTER_S:
            return f"nothing has come on {self.name_of(topic)} for {now - since:.0f} s"
        return ""

    def report(self) -> None:
        """Publish the diagnostics."""
        self._stall.poll()
        if (pause_s := self._stall.take_longest_pause_s()) > PATIENCE_S and not self._pacer:
            self.notice(stood_still(self.get_name(), pause_s))
        moment = time.monotonic()
        if self._backlog.tick(moment):  # a backlog would pass for another clock
            self._clock_checked.clear()
        if self._lacks_clock() and moment - self._started > 3 * REPORT_PERIOD_S:
            self.notice(health.no_clock())
        state = self.health()
        recent = [notice for when, notice in list(self._noticed.values()) if moment - when < NOTICE_PERIOD_S]
        values = state.values | ({health.OWN_LEVEL: state.level.name} if recent and not state.level else {})
        values |= {notice.code: notice.message for notice in recent}
        if self._input_ended:
            values["input"] = "ended"
        status = DiagnosticStatus(
            level=bytes([max(state.level, Level.WARN if recent else Level.OK)]),
            name=self.get_fully_qualified_name().lstrip("/"),
            message="; ".join([state.message, *(notice.message for notice in recent)]),
            hardware_id=self.frames.base_link,
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        self._diagnostics.publish(DiagnosticArray(header=self.encoder.header(self.now(), ""), status=[status]))

    def deliver(self) -> None:
        """Before an exit: wait for every subscriber to have what was published, since DDS may have to send it again."""
        deadline = time.monotonic() + _DELIVERY_S
        for publisher in self.publishers:
            publisher.wait_for_all_acked(Duration(seconds=max(0.0, deadline - time.monotonic())))

    def _end_input(self) -> None:
        self.finish()
        self._input_ended = True
        self.report()
        self.deliver()

    def _log(self, notice: Notice) -> bool:
        moment = time.monotonic()
        self._noticed[notice.code] = (moment, notice)
        if moment - self._told.get(notice.code, -math.inf) < NOTICE_PERIOD_S:
            return False
        self._told[notice.code] = moment
        self.get_logger().warning(f"{notice.code}: {notice.message}")
        return True

    def _is_simulated(self) -> bool:
        return bool(self.get_parameter("use_sim_time").value)

    def _lacks_clock(self) -> bool:
        return not self._pacer and self._is_simulated() and self.get_clock().now().nanoseconds == 0

    def _check_clock(self, topic: Topic, stamp: float) -> None:
        """Once in each report period for each topic, since reading the clock is dear."""
        self._clock_checked.add(topic)
        age_s = self.now() - stamp - self.waited_s
        if abs(age_s) <= health.CLOCK_TOLERANCE_S:
            self._excuses[topic] = 2
        elif age_s > 0.0 and self._excuses[topic]:  # its publisher may be working off a stall
            self._excuses[topic] -= 1
        elif not self._pacer and not self._lacks_clock():
            is_published = self.count_publishers(topics.CLOCK.name) > 0
            self.notice(health.clock_mismatch(self.name_of(topic), age_s, self._is_simulated(), is_published))


def _queued(subscription: Any) -> list[tuple[int, Any]]:
    """Takes its messages, each with the time of its arrival in nanoseconds, or the present if DDS does not say."""
    messages: list[tuple[int, Any]] = []
    take = subscription.handle.take_message
    with subscription.handle:
        while len(messages) < qos.DEPTH and (taken := take(subscription.msg_type, subscription.raw)):
            messages.append((taken[1]["received_timestamp"] or time.time_ns(), taken[0]))
    return messages


def _deserialized(data: bytes, topic: Topic) -> Any:
    try:
        return deserialize_message(data, generated_class(topic.type))
    except RuntimeError:
        raise ValueError(f"it is no {topic.type}") from None


def cheapest_executor(context: Any = None) -> Any:
    """The events executor costs half as much for each message. Humble has none."""
    try:
        from rclpy.experimental import EventsExecutor
    except ImportError:
        return SingleThreadedExecutor(context=context)
    return EventsExecutor(context=context)


def _end_with(parent: int) -> None:
    """The command that started this node may be killed outright, with no chance to end it."""
    while os.getppid() == parent:
        time.sleep(1.0)
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(10.0)
    os._exit(1)


def run_node(make: Callable[[], Any], work: Callable[[Any, Any, threading.Event], None] | None = None) -> None:
    """The whole of a node's main(). Ctrl-C and SIGTERM end it with status 0, and bad parameters with one line and 2.

    `work(node, executor, interrupted)` takes the place of spinning for ever.
    """
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: None)  # a launch sends its own signal after the terminal's, while we exit
    try:
        with interruption() as interrupted, contextlib.ExitStack() as stack:
            if PARENT_VARIABLE in os.environ:
                threading.Thread(target=_end_with, args=[int(os.environ[PARENT_VARIABLE])], daemon=True).start()
            ensure_log_folder()
            rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
            stack.callback(rclpy.try_shutdown)
            node = make()
            stack.callback(node.destroy_node)
            stack.callback(node.close)
            executor = cheapest_executor()
            stack.callback(executor.shutdown)
            executor.add_node(node)
            gc.collect()
            gc.freeze()  # a collection in flight then has next to nothing to walk through
            (work or _spin)(node, executor, interrupted)
    except InputError as error:
        if REFUSAL_VARIABLE in os.environ:
            Path(os.environ[REFUSAL_VARIABLE]).write_text(str(error), encoding="utf-8")
        else:
            print(f"gnss-att: {error}", file=sys.stderr)
        raise SystemExit(2) from None


def _spin(node: Any, executor: Any, interrupted: threading.Event) -> None:
    while not interrupted.is_set():
        executor.spin_once(0.5)

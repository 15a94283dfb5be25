"""What a node does with its queues: messages that are not urgent, a backlog, and bytes from other computers."""

import time

import numpy as np
import pytest
from graph_helpers import Feeder, own_names

from gnss_att_common.records import Event, ImuSample, MagSample
from gnss_att_common.ros import backlog, convert, topics
from gnss_att_common.ros.backlog import Backlog
from gnss_att_common.ros.message_types import ROSBAGS, typestore
from gnss_att_common.ros.stall import StallBuffer

TIME = 1.4e9


def first_shedding_s(capacity_hz, stall_s=0.0):
    """A minute of a 200 Hz IMU and a 1 Hz timer in one queue, as the events executor serves them."""
    watch, moment, due, sample = Backlog(1.0, 0.0), stall_s, 1.0, 0
    while moment < 60.0:
        if due <= sample / 200:
            moment = max(moment, due)
            watch.tick(moment)
            due = moment + 1.0
        else:
            moment, sample = max(moment, sample / 200) + 1 / capacity_hz, sample + 1
            if watch.is_hopeless(moment):
                return moment
    return None


@pytest.mark.parametrize(("capacity_hz", "stall_s"), [(1000, 0.0), (210, 0.0), (1000, 4.0), (500, 6.0)])
def test_a_node_that_can_catch_up_sheds_nothing(capacity_hz, stall_s):
    assert first_shedding_s(capacity_hz, stall_s) is None


@pytest.mark.parametrize("capacity_hz", [5, 50, 140])
def test_a_node_that_cannot_keep_up_sheds_within_half_a_minute(capacity_hz):
    assert 5.0 <= first_shedding_s(capacity_hz) < 30.0


def test_a_late_timer_is_known_for_one():
    watch = Backlog(1.0, 100.0)
    assert [watch.tick(moment) for moment in (101.1, 104.0, 105.0)] == [True, False, True]


def test_what_comes_after_a_stall_is_handed_over_in_the_order_of_its_stamps():
    heard, moment = [], 0.0
    buffer = StallBuffer(1.5, lambda: moment)
    arrivals = [(0.0, "imu", 0), (1.4, "imu", 1), (8.0, "gnss", 3), (8.0, "gnss", 6), (8.1, "imu", 2), (8.2, "imu", 5)]
    for moment, topic, stamp in [*arrivals, (8.3, "imu", 4)]:  # noqa: B007
        buffer.hand_over(topic, stamp, heard.append, stamp)
    assert heard == [0, 1]
    moment = 8.6
    buffer.hand_over("imu", 7, heard.append, 7)
    assert heard == [0, 1, 2, 3, 5, 4, 6, 7]  # each topic keeps its own order
    assert [buffer.take_longest_pause_s() for _ in range(2)] == [pytest.approx(6.6), 0.0]


@pytest.fixture
def node(ros_node):
    """It is in no executor yet, and keeps its notices' codes in `codes`."""
    from gnss_att_common.ros.node import RigNode

    made = RigNode("plain", context=ros_node.context)
    made.codes = []
    made.notice = lambda notice: made.codes.append(notice.code)
    yield made
    made.destroy_node()


def delivered(feeder, *records):
    """Returns once they are in the subscriber's queue."""
    from rclpy.duration import Duration

    for record in records:
        feeder.send(record)
    assert all(each.wait_for_all_acked(Duration(seconds=60)) for each in feeder.publishers.values())


def test_a_backlog_is_shed_with_a_warning_and_the_node_goes_on(ros_node, node, monkeypatch):
    experimental = pytest.importorskip("rclpy.experimental", reason="Humble has no events executor")
    monkeypatch.setattr(backlog, "PATIENCE_S", 0.05)
    heard, executor = [], experimental.EventsExecutor(context=ros_node.context)
    node.subscribe_records(topics.EVENTS, lambda event: (heard.append(event.name), time.sleep(0.02)))
    feeder = Feeder(ros_node, own_names(topics.EVENTS))
    feeder.connect()
    delivered(feeder, *[Event(TIME, "old")] * 300)
    executor.add_node(node)
    ros_node.spin_until(lambda: executor.spin_once(0.01) or "overloaded" in node.codes)
    monkeypatch.undo()
    feeder.send(Event(TIME, "new"))
    ros_node.spin_until(lambda: executor.spin_once(0.01) or "new" in heard)
    executor.shutdown()
    assert heard.count("old") < 100


def test_what_is_not_urgent_waits_and_then_comes_in_the_order_of_arrival(ros_node, node):
    heard = []
    for topic in (topics.MAG, topics.EVENTS):
        node.subscribe_records(topic, lambda record: heard.append((record.time, node.waited_s)), urgent=False)
    assert not list(node.subscriptions)
    feeder = Feeder(ros_node, own_names(topics.MAG, topics.EVENTS))
    feeder.connect()
    for record in (Event(TIME), MagSample(TIME + 1, np.ones(3)), Event(TIME + 2)):
        delivered(feeder, record)
        time.sleep(0.02)
    node.collect()
    assert [stamp for stamp, _ in heard] == [TIME, TIME + 1, TIME + 2]
    assert heard[0][1] >= 0.06


def test_an_imu_on_a_big_endian_computer_is_heard_and_a_message_cut_short_is_dropped(ros_node, node):
    heard, sample = [], ImuSample(TIME, np.array([0.1, 0.2, 0.3]), np.array([1.0, 2.0, 9.0]))
    node.subscribe_records(topics.IMU, heard.append)
    ros_node.executor.add_node(node)
    feeder = Feeder(ros_node, own_names(topics.IMU))
    feeder.connect()
    message = convert.Encoder(ROSBAGS).message(sample)
    for little_endian, length in ((True, 100), (False, 100), (False, None)):
        data = bytes(typestore().serialize_cdr(message, topics.IMU.type, little_endian=little_endian))
        feeder.publishers[topics.IMU].publish(data[:length])
    ros_node.spin_until(lambda: heard)
    assert node.codes.count("bad_message") == 2
    assert (heard[0].time, *heard[0].angular_rate, *heard[0].specific_force) == (TIME, 0.1, 0.2, 0.3, 1.0, 2.0, 9.0)

"""The mapping of GPS time to the host's clock, and the IMU's stamps, against clocks whose truth is known."""

import fcntl
import random
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gnss_att_driver.clock.host import HostClock
from gnss_att_driver.clock.mapping import TimeMapping
from gnss_att_driver.clock.pps import PulseReader
from gnss_att_driver.clock.shared import SharedMapping
from gnss_att_driver.clock.stamps import StampSmoother

START = 1_400_000_000.0
LATENCIES = {"a": 0.08, "b": 0.13}


def offset_errors(
    duration_s, drift=0.0, heard=lambda antenna, t: True, pulse_at=lambda t: None, extra=lambda a, t: 0.0
):
    """Runs both receivers at 5 Hz. Gives the elapsed time and the mapping's error at each epoch."""
    noise, mapping, errors = random.Random(1), TimeMapping(0.05), {}
    for epoch in range(5 * duration_s):
        elapsed = epoch / 5
        host = 50.0 + elapsed * (1 + drift)
        pulse = None if epoch % 5 or pulse_at(elapsed) is None else host + pulse_at(elapsed)
        for antenna, latency in LATENCIES.items():
            if heard(antenna, elapsed):
                arrival = host + latency + noise.expovariate(1 / 0.015)
                mapping.add(antenna, START + elapsed - extra(antenna, elapsed), arrival, pulse)
                errors[elapsed] = START + elapsed + mapping.offset_s - host
    return np.array(list(errors)), np.array(list(errors.values()))


@pytest.mark.parametrize("drift", [-8e-5, 0.0, 8e-5])
def test_earliest_arrivals_give_a_steady_offset_on_a_drifting_host(drift):
    elapsed, errors = offset_errors(600, drift)
    assert errors[elapsed > 10] == pytest.approx(0.08 - 0.05, abs=0.003)


def test_the_offset_does_not_move_when_a_receiver_leaves_or_joins_late():
    elapsed, errors = offset_errors(200, heard=lambda antenna, t: antenna == "b" or not 40 < t < 160)
    assert np.ptp(errors[elapsed > 10]) < 0.004
    elapsed, errors = offset_errors(200, heard=lambda antenna, t: antenna == "b" or t > 40)
    assert np.ptp(errors[elapsed > 10]) < 0.004


def test_pps_removes_the_latency_and_its_loss_causes_no_jump():
    elapsed, errors = offset_errors(120, 5e-5, pulse_at=lambda t: 0.0 if 20 <= t < 60 else None)
    assert errors[(elapsed > 20) & (elapsed < 60)] == pytest.approx(0, abs=1e-4)
    assert errors[elapsed > 60] == pytest.approx(0, abs=0.003)


def test_the_falling_edge_of_a_pulse_is_not_believed():
    elapsed, errors = offset_errors(30, pulse_at=lambda t: 0.1)
    assert errors[elapsed > 10] == pytest.approx(0.03, abs=0.003)


@pytest.mark.parametrize(
    "extra",
    [
        lambda antenna, t: -100.0 if antenna == "a" and t == 20 else 0.0,  # one tag in the future
        lambda antenna, t: max(0.0, 23 - t) if t > 20 else 0.0,  # a stalled link hands over its backlog
        lambda antenna, t: 18.0 if antenna == "b" else 0.0,  # B's time is wrong throughout
    ],
)
def test_wrong_or_late_epochs_do_not_move_the_offset(extra):
    elapsed, errors = offset_errors(40, extra=extra)
    assert errors[elapsed > 10] == pytest.approx(0.03, abs=0.003)


def test_receivers_that_start_with_a_wrong_time_are_followed_once_they_correct_it():
    elapsed, errors = offset_errors(40, extra=lambda antenna, t: 3600.0 if t < 10 else 0.0)
    assert errors[elapsed > 12] == pytest.approx(0.03, abs=0.01)


def test_two_processes_and_a_restarted_one_have_the_same_offset(tmp_path):
    a, b = SharedMapping(tmp_path / "clock", 0.05), SharedMapping(tmp_path / "clock", 0.05)
    for epoch in range(40):
        for shared, antenna in (a, "a"), (b, "b"):
            with shared.edit() as mapping:
                mapping.add(antenna, START + epoch / 5, epoch / 5 + LATENCIES[antenna])
    with SharedMapping(tmp_path / "clock", 0.05).edit() as restarted:
        restarted.add("a", START + 8, 8.3)
    for mapping in a.latest, b.latest, restarted:
        assert mapping.offset_s + START == pytest.approx(0.03, abs=1e-4)


def test_a_mapping_file_that_is_spoilt_held_or_out_of_reach_stops_nothing(tmp_path):
    (tmp_path / "spoilt").write_text('{"receivers": 3')
    with (tmp_path / "held").open("w") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        for name in "spoilt", "held", "no/folder":
            with SharedMapping(tmp_path / name, 0.05).edit() as mapping:
                mapping.add("a", START, 1.05)
            assert mapping.offset_s == pytest.approx(1 - START, abs=1e-6)


def test_pulses_count_only_a_whole_second_apart_and_not_across_a_clock_step(tmp_path):
    host = HostClock()
    reader = PulseReader(str(tmp_path / "assert"), host)

    def pulse(stamp, monotonic, wall_less_monotonic=1000.0):
        (tmp_path / "assert").write_text(stamp)
        host.monotonic, host.wall_less_monotonic = lambda: monotonic, lambda: wall_less_monotonic
        return reader.new_pulse()

    assert pulse("0.000000000#0\n", 4.9) is None
    assert pulse("1005.250000000#1\n", 5.3) is None
    assert pulse("1006.250020000#2\n", 6.3) == pytest.approx(6.25002)
    assert pulse("1006.250020000#2\n", 6.5) is None
    assert pulse("1006.900000000#3\n", 7.0) is None  # noise on the wire
    assert pulse("1007.250000000#4\n", 7.3) is None
    assert pulse("1008.250000000#5\n", 8.3) == pytest.approx(8.25)
    assert pulse("1009.250000000#6\n", 9.3, 1.7e9) is None  # stamped before the step
    assert pulse("", 9.5) is None


def test_record_times_are_the_wall_clock_on_the_gps_scale():
    host = HostClock()
    before, now, after = time.time(), host.record_time(time.monotonic()), time.time()
    assert before - 1e-3 < now + 315_964_800 - 18 < after + 1e-3


def smoothed(arrivals):
    smoother = StampSmoother()
    return np.array([smoother.stamp(arrival) for arrival in arrivals.tolist()]), smoother


@pytest.mark.parametrize("rate_hz, burst_s", [(200.0, 0.016), (100.3, 0.05), (400.0, 0.001), (50.0, 0.004)])
def test_samples_stamped_in_bursts_get_even_stamps(rate_hz, burst_s):
    true = START + np.arange(int(30 * rate_hz)) / rate_hz
    flushes = START + np.cumsum(np.random.default_rng(1).uniform(0.5, 1.5, int(40 / burst_s)) * burst_s)
    arrivals = flushes[np.searchsorted(flushes, true)] + 0.002
    stamps, smoother = smoothed(arrivals)
    settled = true > START + 5
    assert np.std((stamps - true)[settled]) < np.std(arrivals - true) / 5
    assert np.diff(stamps[settled]) * rate_hz == pytest.approx(1, abs=0.05)
    assert smoother.lost == 0


def test_lost_samples_shift_the_stamps_for_less_than_a_second():
    true = np.delete(np.arange(3000) / 100, [1000, 2000, 2001, 2002])
    stamps, smoother = smoothed(true + np.random.default_rng(2).exponential(0.002, len(true)))
    wrong = true[(np.abs(stamps - true) > 0.002) & (true > 3)]
    assert np.all(wrong % 10 < 1.0)
    assert smoother.lost == 4


@pytest.mark.parametrize("step_s", [-3600.0, 2.0, 1.7e9])
def test_stamps_follow_a_gap_or_a_step_of_the_clock_at_once(step_s):
    true = np.arange(1000) / 100 + np.where(np.arange(1000) < 500, 0, step_s)
    assert smoothed(true + 0.001)[0] == pytest.approx(true, abs=0.002)


@settings(deadline=None, derandomize=True, max_examples=100)
@given(st.lists(st.sampled_from([0.0, 1e-6, 0.001, 0.01, 0.3, 0.49, 0.7, 5.0]), min_size=2, max_size=200))
def test_stamps_always_increase_and_stay_near_their_arrivals(intervals):
    arrivals = START + np.cumsum(intervals)
    stamps, _ = smoothed(arrivals)
    assert np.all(np.diff(stamps) > 0)
    assert np.all(stamps < arrivals + 0.008)

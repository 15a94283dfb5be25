"""A fault that has ended leaves nothing behind for the rest of a long flight."""

import math
from dataclasses import replace

import numpy as np
import pytest
from fusion_helpers import Flight, misleading_s

from gnss_att_common.records import Baseline, ImuSample, MagSample, Mode, Position, Velocity
from gnss_att_fusion.integrity.force_habit import ForceHabit
from gnss_att_fusion.smoothing.smoother import SmoothingEngine
from gnss_att_sim.faults import Fault
from gnss_att_sim.scenario import Motion

SLOW = {"imu_rate_hz": 50.0, "position_rate_hz": 1.0, "fix_rate_hz": 1.0, "mag_rate_hz": 2.0}


def tilt_sd_deg(attitude):
    return math.degrees(math.sqrt(attitude.covariance_enu[0, 0]))


@pytest.mark.parametrize("end_s", [52.0, math.inf])
def test_the_doubt_of_a_turned_imu_ends_only_if_it_has_turned_back(end_s):
    """It turns back while it is frozen, so that no step shows."""
    faults = Fault("imu-turned", 40.0, end_s, size=12.0, axis=1), Fault("imu-frozen", 50.0, 54.0)
    run = Flight(130.0, motion=Motion(rest_s=math.inf), faults=faults, **SLOW).run()
    assert tilt_sd_deg(run.between(70.0)[0]) > 3.0 and misleading_s(run, 60.0) == 0.0
    assert (tilt_sd_deg(run.attitudes[-1]) < 1.0) == (end_s < math.inf)


def test_a_turn_that_has_ended_casts_no_doubt_on_the_rig():
    turn = Fault("imu-turned", 30.0, 50.0, size=10.0, axis=0)
    run = Flight(80.0, motion=Motion("hover", rest_s=3.0), faults=(turn,), **SLOW).run()
    during, after = (math.degrees(math.sqrt(run.between(time_s)[0].covariance_enu[2, 2])) for time_s in (45.0, 79.0))
    assert during > 3.0 and after < 1.5


@pytest.mark.parametrize(
    ("step", "scatter", "now", "is_free"),
    [
        ([1.0, 0.0, 0.0], 0.1, [0.0, 0.0, 9.8], True),
        ([1.0, 0.0, 0.0], 0.1, [0.0, 0.0, 11.0], True),  # a steady turn
        ([1.0, 0.0, 0.0], 0.1, [1.0, 0.0, 9.8], False),
        ([1.0, 0.0, 0.0], 0.1, [0.0, 1.0, 9.8], False),  # a slope, which may hide anything
        ([1.0, 0.0, 0.0], 1.0, [0.0, 0.0, 9.8], False),  # no habit
        ([0.0, 0.0, -19.6], 1.0, [0.0, 0.0, 9.8], True),
        ([0.0, 0.0, -19.6], 1.0, [0.0, 0.0, -9.8], False),  # a reversed axis
    ],
)
def test_a_step_has_gone_when_the_mean_force_is_where_it_used_to_be(step, scatter, now, is_free):
    habit = ForceHabit()
    for x, y in [(1, 0), (0, 1), (-1, 0), (0, -1)] * 3:
        habit.add([scatter * x, scatter * y, 9.8], 10.0, has_stepped=False)
    for _ in range(6):
        assert not habit.is_free_of(np.array(step))
        habit.add(now, 10.0, has_stepped=True)
    assert habit.is_free_of(np.array(step)) == is_free


@pytest.mark.parametrize("left", [0.0, 1.0])
def test_a_step_that_is_little_more_than_the_scatter_takes_five_minutes(left):
    habit, verdicts = ForceHabit(), []
    for number in range(60):
        x, y, has_stepped = 0.7 * math.cos(2.4 * number), 0.7 * math.sin(2.4 * number), number >= 30
        habit.add([x + left * has_stepped, y, 9.8], 10.0, has_stepped)
        verdicts.append(habit.is_free_of(np.array([1.0, 0.0, 0.0])))
    assert verdicts == [False] * 59 + [not left]


@pytest.mark.parametrize(("motion", "probation_s"), [("flip", 1.0), ("hover", 8.0)])
def test_earlier_faults_are_forgiven_once_every_axis_has_been_tried(motion, probation_s):
    faults = tuple(Fault("imu-frozen", start_s, start_s + 1.0) for start_s in (6.0, 10.0, 15.0, 85.0))
    run = Flight(98.0, motion=Motion(motion, rest_s=3.0, flip_deg_s=300.0), faults=faults, **SLOW).run()
    back = next(attitude for attitude in run.between(86.0) if attitude.mode != Mode.GNSS_COMPASS)
    assert back.time - run.flight.start - 86.0 == pytest.approx(probation_s, abs=0.7)


def test_a_step_of_the_stamps_that_is_soon_undone_leaves_no_offset():
    flight = Flight(45.0, motion=Motion("legs", rest_s=3.0), **SLOW)
    run = flight.run(flight.changed(ImuSample | MagSample, 30.0, 36.0, lambda it: replace(it, time=it.time - 0.25)))
    assert max(abs(attitude.imu_time_offset_s) for attitude in run.between(36.5)) < 0.02
    assert misleading_s(run, 10.0) == 0.0


@pytest.fixture(scope="module")
def creeping_clock():
    """The IMU's stamps gain 0.15 s every 25 s, which would add up over hours with a clock that nothing steers."""
    flight = Flight(190.0, motion=Motion("flight", rest_s=3.0), **SLOW)

    def stamped(record):
        gained_s = 0.15 * ((record.time - flight.start) // 25.0)
        return replace(record, time=record.time + gained_s) if isinstance(record, ImuSample | MagSample) else record

    return flight, list(map(stamped, flight.records))


@pytest.mark.parametrize("options", [{}, {"engine_type": SmoothingEngine}])
def test_a_clock_offset_may_grow_without_bound(creeping_clock, options):
    flight, records = creeping_clock
    run = flight.run(records, **options)
    assert run.attitudes[-1].imu_time_offset_s == pytest.approx(-1.05, abs=0.02)
    assert max(run.worst(12.0, 24.0) + run.worst(185.0)) < 0.5 and "imu_inconsistent" not in run.codes


def test_a_large_clock_offset_outlives_a_filter_that_is_lost_again_and_again(creeping_clock):
    flight, records = creeping_clock

    def spoilt(record):
        if isinstance(record, ImuSample) and 118.0 < record.time - flight.start < 134.0:
            return replace(record, specific_force=record.specific_force * [1, 1, -1])
        return record

    run = flight.run(list(map(spoilt, records)))
    assert run.engine.counts["realigned"] > 1 and run.between(172.0)[0].mode != Mode.GNSS_COMPASS
    assert run.between(172.0)[0].imu_time_offset_s == pytest.approx(-0.9, abs=0.02)


def test_a_backlog_of_gnss_data_does_not_pass_for_a_silent_imu():
    flight = Flight(24.0, **SLOW)

    def arrival(record):
        is_stalled = isinstance(record, Baseline | Position | Velocity) and 12.0 < record.time - flight.start < 20.0
        return flight.start + 20.0 if is_stalled else record.time

    attitudes = flight.run(sorted(flight.records, key=arrival)).attitudes[500:]
    assert np.diff([attitude.time for attitude in attitudes]) == pytest.approx(0.02, abs=0.01)
    assert attitudes[-1].reset_count == attitudes[0].reset_count


def test_a_reversed_gyro_stays_out_while_it_lasts_and_is_soon_back():
    reversal = Fault("gyro-axis-reversed", 30.0, 120.0, axis=2)
    run = Flight(150.0, motion=Motion("flip", rest_s=3.0, flip_deg_s=300.0), faults=(reversal,), **SLOW).run()
    assert {attitude.mode for attitude in run.between(60.0, 120.0)} == {Mode.GNSS_COMPASS}
    assert Mode.GNSS_COMPASS not in {attitude.mode for attitude in run.between(140.0)}
    assert max(run.worst(140.0)) < 1.0

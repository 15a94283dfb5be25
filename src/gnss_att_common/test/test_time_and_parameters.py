"""GPS time against published dates, and the checks that follow from a parameter's declaration."""

import calendar

import numpy as np
import pytest

from gnss_att_common import gps_time
from gnss_att_common.errors import InputError
from gnss_att_common.parameters import declarations, flattened, updated
from gnss_att_common.rig import Rig


@pytest.mark.parametrize(("date", "week"), [((1980, 1, 6), 0), ((1999, 8, 22), 1024), ((2019, 4, 7), 2048)])
def test_the_week_numbers_roll_over_on_the_published_dates(date, week):
    assert gps_time.to_week(gps_time.from_calendar(*date)) == (week, 0)


@pytest.mark.parametrize(("year", "leap_s"), [(1980, 0), (2000, 13), (2008, 14), (2013, 16), (2016, 17), (2024, 18)])
def test_utc_lags_by_the_leap_seconds_of_its_year(year, leap_s):
    time, unix = gps_time.from_calendar(year, 3, 1), calendar.timegm((year, 3, 1, 0, 0, 0))
    assert gps_time.to_unix(time) == unix - leap_s
    assert gps_time.from_unix(unix) == time + leap_s


def test_a_time_of_week_goes_to_the_nearer_side_of_the_weeks_end():
    end = gps_time.from_week(2300, 0)
    assert gps_time.nearest(604_790, end + 5) == end - 10
    assert gps_time.nearest(10, end - 5) == end + 10


def test_a_time_survives_a_ros_stamp_to_the_bit():
    for time in np.random.default_rng(2).uniform(6e8, 1.6e9, 500).tolist():
        assert gps_time.from_stamp(*gps_time.to_stamp(time)) == time


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"antena_a": [0, 0, 0]}, "nearest is 'antenna_a'"),
        ({"antenna_a": [0, 0]}, "three numbers"),
        ({"max_tilt_deg": 200}, "between 0 and 180 deg"),
        ({"max_tilt_deg": float("nan")}, "a number"),
        ({"baseline.method": "lambda"}, "one of robust, paper, standard"),
        ({"baseline.single_epoch": 1}, "true or false"),
        ({"baseline.systems": "GR"}, "letters out of GECJ"),
    ],
)
def test_a_bad_value_is_named(values, words):
    with pytest.raises(InputError, match=words):
        updated(Rig(), values)


def test_a_rig_is_rebuilt_from_its_flat_values():
    rig = updated(Rig(), {"antenna_a": [0, 1, 2], "imu.rpy_deg": [180, 0, 0], "baseline.risk": 0.001})
    assert rig.antenna_a == (0.0, 1.0, 2.0)
    assert updated(Rig(), flattened(rig)) == rig


def test_every_number_in_the_rig_has_a_range_and_every_key_a_description():
    for declared in declarations(Rig).values():
        assert declared.description, declared.name
        if declared.kind in (int, float, tuple) and not declared.choices:
            assert declared.low is not None and declared.high is not None, declared.name

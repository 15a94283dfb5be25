import dataclasses
import gzip
import shutil
from collections import Counter

import pytest
from file_helpers import START, codes, imu_lines, of_type, plain, write_lines

from gnss_att_common.errors import InputError
from gnss_att_common.records import Ephemeris, Event, ImuSample, Observations, Position
from gnss_att_driver.files.ordering import in_time_order, with_ephemerides
from gnss_att_driver.files.recording import open_recording

UNIX_AHEAD_S = 315_964_800 - 18


@pytest.fixture
def pair(shared, tmp_path):
    """Three minutes from two receivers, which start at 1063391423."""
    for name in ("a.obs", "b.obs", "broadcast.nav"):
        shutil.copyfile(shared / "recordings/handheld" / name, tmp_path / name)
    return tmp_path


def test_a_recording_comes_whole_in_order_of_time_with_its_ephemerides_first(shared):
    source = open_recording(shared / "recordings/flight-open")
    records = list(source.records())
    counts = Counter(type(record).__name__ for record in records)
    assert [counts[name] for name in ("ImuSample", "MagSample", "Position", "Observations")] == [29800, 5960, 2979, 594]
    times = [record.time for record in records if hasattr(record, "time")]
    assert times == sorted(times) and not codes(records)
    first = of_type(Observations, records)[0]
    known = {ephemeris.satellite for ephemeris in of_type(Ephemeris, records[: records.index(first)])}
    assert known >= set(first.satellite.tolist())
    assert source.sensors == {"a", "b", "imu", "mag", "pos"} and source.fraction_read() == 1


def test_names_may_vary_and_truth_is_never_opened(pair):
    expected = plain(open_recording(pair).records())
    for old, new in (("a.obs", "A.13O.gz"), ("broadcast.nav", "A.13N.gz")):
        (pair / new).write_bytes(gzip.compress((pair / old).read_bytes()))
        (pair / old).unlink()
    for name in ("truth_orbits.nav", "b.sbs", "b.obs~", "._b.obs"):
        (pair / name).write_text("not for reading")
    assert plain(open_recording(pair).records()) == expected


@pytest.mark.parametrize("name", ["ublox-rawx-4hz.ubx", "novatel-range.asc.gz", "msm7-week-end.rtcm3"])
def test_a_receivers_log_needs_no_other_file_and_its_first_epoch_has_ephemerides(shared, tmp_path, name):
    source = open_recording(tmp_path, a=shared / "captures" / name)
    satellites = set()
    for record in source.records():
        if isinstance(record, Observations):
            break
        satellites |= {record.satellite} if isinstance(record, Ephemeris) else set()
    assert len(satellites & set(record.satellite.tolist())) >= 5


def test_ephemerides_that_were_read_ahead_do_not_come_twice(shared, tmp_path):
    records = open_recording(tmp_path, a=shared / "captures/novatel-rangecmp-rawephem.gps").records()
    assert set(Counter(of_type(Ephemeris, records)).values()) == {1}


def test_only_receiver_a_gives_positions_and_only_where_no_file_does(shared, tmp_path):
    log = shared / "captures/novatel-rangecmp-rawephem.gps"
    alone = of_type(Position, open_recording(tmp_path, a=log).records())
    assert len(alone) > 40
    assert plain(of_type(Position, open_recording(tmp_path, a=log, b=log).records())) == plain(alone)
    assert not of_type(Position, open_recording(tmp_path, a=log, without={"pos"}).records())
    header = "gps_time,lat_deg,lon_deg,height_m,sd_east_m,sd_north_m,sd_up_m"
    write_lines(tmp_path / "pos.csv", [header, f"{alone[9].time},35,138,7,1,1,1"])
    assert [it.height_m for it in of_type(Position, open_recording(tmp_path, a=log).records())] == [7]


@pytest.mark.parametrize(
    "start, cause",
    [
        (1_063_391_430 + UNIX_AHEAD_S, "imu.csv: gps_time holds Unix time .*subtract 315964784"),
        (1_063_391_430e3, "milli-, micro- or nanoseconds"),
        (153_030, "imu.csv and .*a.obs share no time.*not from a week's"),
        (1_063_400_000, "a.obs and .*imu.csv share no time: the first ends at 2013-09-16 18:33:22"),
    ],
)
def test_files_that_share_no_time_are_refused_or_for_a_check_up_reported(pair, start, cause):
    write_lines(pair / "imu.csv", imu_lines(start=start))
    with pytest.raises(InputError, match=cause):
        open_recording(pair)
    assert codes(open_recording(pair, strict=False).records()) == ["no_common_time"]


def test_unix_time_is_named_with_nothing_to_compare_it_with(tmp_path):
    write_lines(tmp_path / "imu.csv", imu_lines(start=2_100_000_000))
    with pytest.raises(InputError, match="Unix time"):
        open_recording(tmp_path)
    write_lines(tmp_path / "imu.csv", imu_lines(start=0))
    assert len(list(open_recording(tmp_path).records())) == 30


def test_receivers_that_never_sample_together_share_no_time(pair):
    (pair / "b.obs").write_text((pair / "a.obs").read_text().replace(".0000000  0", ".5000000  0"))
    with pytest.raises(InputError, match="none of their epochs fall together"):
        list(open_recording(pair).records())


def test_ephemerides_that_are_missing_or_of_another_day_are_named(shared, pair):
    with pytest.raises(InputError, match="no ephemeris for 2013-09-16 18:30:23.*those given are for 2023-03-16"):
        open_recording(pair, nav=[shared / "recordings/car/broadcast.nav"])
    (pair / "broadcast.nav").unlink()
    with pytest.raises(InputError, match=r"a.obs: no ephemeris .* \[no_ephemeris\]"):
        open_recording(pair)


@pytest.mark.parametrize(
    "name, content, cause",
    [
        ("a.obs", b"", "a.obs: the file is empty"),
        ("a.obs", b"Dear all,\n" * 99, "a.obs: the format is not known"),
        ("a.obs", "broadcast.nav", "expected antenna A's observations, but this is RINEX ephemerides"),
        ("broadcast.nav", "a.obs", "holds no ephemerides"),
        ("a.rnx", "a.obs", "a.obs and a.rnx are there for one input; choose with --a"),
        ("imu.csv", imu_lines()[0].encode() + b"\n", "imu.csv: it holds no samples"),
    ],
)
def test_a_file_in_the_wrong_place_is_named(pair, name, content, cause):
    (pair / name).write_bytes((pair / content).read_bytes() if isinstance(content, str) else content)
    with pytest.raises(InputError, match=cause):
        open_recording(pair)


@pytest.mark.parametrize("row, count", [(1, 1), (2, 1), (500, 20)])
def test_stray_stamps_do_not_hold_up_their_file(pair, row, count):
    lines = imu_lines(1000, start=1_063_391_430)
    lines[row : row + count] = ["1" + line for line in lines[row : row + count]]
    write_lines(pair / "imu.csv", lines)
    records = list(open_recording(pair).records())
    times = [record.time for record in records if hasattr(record, "time")]
    assert (
        times == sorted(times) and len(of_type(ImuSample, records)) == 1000 - count and codes(records) == ["bad_stamp"]
    )


def test_each_ephemeris_arrives_before_it_is_the_nearest():
    blank = Ephemeris(*[0] * len(dataclasses.fields(Ephemeris)))
    ephemerides = [dataclasses.replace(blank, toe=hour * 3600) for hour in (8, 0, 2, 4, 6, 4)]
    records = with_ephemerides([Event(hour * 3600) for hour in (1.5, 2.9, 3.0, 5.5)], ephemerides)
    hours = [f"toe {it.toe // 3600}" if isinstance(it, Ephemeris) else it.time / 3600 for it in records]
    assert hours == ["toe 2", 1.5, 2.9, "toe 4", 3.0, "toe 6", 5.5]


def test_late_records_are_sorted_in_but_a_loop_is_left_a_loop():
    times = [10.0, 10.4, 10.2, 13.0, 12.0, 20.0, 10.1, 10.0]
    assert [it.time for it in in_time_order(map(Event, times))] == [10.0, 10.2, 10.4, 12.0, 13.0, 20.0, 10.0, 10.1]


def test_the_first_records_come_before_the_file_is_read(tmp_path):
    write_lines(tmp_path / "imu.csv", imu_lines(60_000))
    source = open_recording(tmp_path)
    assert next(source.records()).time == START
    assert 0 < source.fraction_read() < 0.1

import pytest
import yaml

from gnss_att_common.errors import InputError
from gnss_att_common.parameters import updated
from gnss_att_common.rig import Rig
from gnss_att_common.rig_file import load_rig, parse_rig, rig_text

KEYS = "antenna_a: [0, 0.5, 1e-1]\nmax_tilt_deg: 015\nimu:\n  model: ADIS16488\nbaseline.single_epoch: yes\nmag:\n"


def under(*headings):
    text = KEYS
    for heading in reversed(headings):
        text = heading + ":\n" + "".join("  " + line for line in text.splitlines(keepends=True))
    return text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        KEYS,
        under("/**", "ros__parameters"),
        under("fusion", "ros__parameters") + "    use_sim_time: true\n",
        under("/uav1", "baseline", "ros__parameters"),
        "---\n" + under("/**", "ros__parameters") + under("fusion", "ros__parameters"),
    ],
)
def test_a_rig_reads_the_same_however_it_is_laid_out(tmp_path, text, encoding):
    path = tmp_path / "rig.yaml"
    path.write_text(text, encoding=encoding, newline="\r\n")
    rig = load_rig(path)
    assert rig.antenna_a == (0.0, 0.5, 0.1) and type(rig.antenna_a[0]) is float
    assert (rig.max_tilt_deg, rig.imu.model, rig.baseline.single_epoch) == (15.0, "adis16488", True)


DOUBLING = "a0: &a0 {}\n" + "".join(f"a{n + 1}: &a{n + 1} {{x: *a{n}, y: *a{n}}}\n" for n in range(40))


@pytest.mark.parametrize(
    "text, cause",
    [
        (
            "/**:\n  ros__parameters:\n    antena_b: [1, 0, 0]",
            "line 3: unknown key 'antena_b'; the nearest is 'antenna_b'",
        ),
        ("imu:\n  rpy: [0, 0, 0]", "line 2: unknown key 'imu.rpy'; the nearest is 'imu.rpy_deg'"),
        ("/**:\n  ros_parameters:\n    max_tilt_deg: 5", "two underscores"),
        ("antenna_a: [0,5, 0, 0]", "line 1: antenna_a must be a list of three numbers"),
        ("antenna_a: [0, .nan, 0]", "antenna_a must be a number"),
        ("antenna_a: [0, 460, 0]", "between -50 and 50 m"),
        ("max_tilt_deg: 5\nmax_tilt_deg: 6", "line 2: max_tilt_deg is given twice with different values"),
        ("imu:\n\tmodel: adis16488", "line 2: not valid YAML: indent with spaces"),
        ("baseline: {systems: GR}", "systems must be letters out of GECJ"),
        ("# nothing", "the rig is empty"),
        ("- a list", "not a rig"),
        ("\x00\x01", "not text"),
        ("[" * 100_000, "nested deeper than the limit of 16"),
        ("imu: &a {imu: *a}", "nested deeper than the limit of 16"),
        (DOUBLING, "unknown key 'a0'"),
    ],
    ids=lambda value: value[:24],
)
def test_a_faulty_rig_gets_one_line_with_the_place_and_the_cause(text, cause):
    with pytest.raises(InputError) as error:
        parse_rig(text, "rig.yaml")
    assert str(error.value).startswith("rig.yaml") and cause in str(error.value) and "\n" not in str(error.value)


def test_an_oversized_rig_is_refused(tmp_path):
    (tmp_path / "rig.yaml").write_text("# remark\n" * 50_000)
    with pytest.raises(InputError, match="longer than the limit of 262,144"):
        load_rig(tmp_path / "rig.yaml")


def test_a_written_rig_has_the_types_of_ros_and_reads_back():
    values = {"antenna_a": [0, 1, 0], "antenna_b": [0, 1, 1], "mag.hard_iron_t": [1e-5, 0, 0], "imu.topic": "on"}
    rig = updated(Rig(), values)
    plain = yaml.safe_load(rig_text(rig))["/**"]["ros__parameters"]
    assert plain["mag"] == {"hard_iron_t": [1e-5, 0.0, 0.0]} and plain["imu"] == {"topic": "on"}
    assert type(plain["antenna_a"][1]) is float
    assert parse_rig(rig_text(rig), "text") == rig
    assert parse_rig(rig_text(Rig()), "text") == Rig()

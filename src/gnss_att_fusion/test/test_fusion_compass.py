"""With no IMU, each fix gives an attitude."""

import math

import numpy as np
import pytest

from gnss_att_common.parameters import updated
from gnss_att_common.records import Baseline, Mode, Position, Status
from gnss_att_common.rig import Rig
from gnss_att_common.rotations import pilot_angles, wrapped
from gnss_att_fusion.engine import FusionEngine

COVARIANCE = np.eye(3) * 0.002**2


def engine_with(antenna_b, **values):
    return FusionEngine(updated(Rig(), {"antenna_a": (0, 0, 1), "antenna_b": antenna_b, **values}))


def fix(vector_enu, time=100.0):
    return Baseline(time, Status.FIXED, vector_enu=np.array(vector_enu, float), covariance_enu=COVARIANCE)


@pytest.mark.parametrize(
    "antenna_b, vector_enu, angles_deg",
    [
        ((1, 0, 1), (0, 1, 0), (0, 0, 0)),
        ((1, 0, 1), (1, 0, 0), (0, 0, 90)),
        ((-1, 0, 1), (0, 1, 0), (0, 0, 180)),
        ((0, -1, 1), (0, 1, 0), (0, 0, 270)),
        ((1, 1, 1.5), (1, 1, 0.5), (0, 0, 90)),
        ((1, 0, 1), (0, math.sqrt(0.75), 0.5), (0, 30, 0)),
        ((0, -1, 1), (math.sqrt(0.5), 0, -math.sqrt(0.5)), (45, 0, 0)),
    ],
)
def test_the_baseline_may_be_mounted_any_way_round(antenna_b, vector_enu, angles_deg):
    (attitude,) = engine_with(antenna_b).add(fix(vector_enu))
    assert attitude.mode == Mode.GNSS_COMPASS and attitude.angular_rate is None
    assert wrapped(pilot_angles(attitude.enu_from_body) - np.radians(angles_deg)) == pytest.approx(0.0, abs=1e-9)


def test_the_turn_about_the_baseline_is_unknown_or_bounded_by_the_rig():
    (free,) = engine_with((1, 0, 1)).add(fix((0, 1, 0)))
    assert np.sqrt(free.covariance_enu.diagonal()) == pytest.approx([0.002, math.pi / math.sqrt(3), 0.002])
    (bounded,) = engine_with((1, 0, 1), max_tilt_deg=10).add(fix((0, 1, 0)))
    assert math.degrees(math.sqrt(bounded.covariance_enu[1, 1])) == pytest.approx(5.77, abs=0.01)


def test_an_upright_baseline_gives_no_heading():
    (attitude,) = engine_with((0, 0, 2)).add(fix((0.001, 0, 1)))
    assert attitude.covariance_enu[2, 2] > 3.0 and np.isfinite(attitude.enu_from_body).all()


def test_only_a_fix_gives_an_attitude_and_only_its_own_epoch_a_position():
    engine = engine_with((1, 0, 1))
    assert engine.add(Position(100.0, 0.9, 0.1, 50.0, COVARIANCE)) == []
    assert engine.add(Baseline(100.0, Status.FLOAT, vector_enu=np.ones(3), covariance_enu=COVARIANCE)) == []
    assert engine.add(fix((0, 1, 0)))[0].geodetic == pytest.approx((0.9, 0.1, 49.0), abs=1e-6)
    assert engine.add(fix((0, 1, 0), 101.0))[0].geodetic is None

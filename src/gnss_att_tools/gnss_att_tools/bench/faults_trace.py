"""One simulated run through both engines, set against its truth ten times a second."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

from gnss_att_common import geodesy
from gnss_att_common.arrays import Array
from gnss_att_common.records import Attitude, Baseline, Input, Notice
from gnss_att_common.rotations import pilot_angles_with_sd
from gnss_att_sim.simulation import Simulation
from gnss_att_sim.spoiling import stamp_error_s
from gnss_att_tools.doctor import Doctor
from gnss_att_tools.processing.offline import Engines

QUANTITIES = ("heading", "tilt", "position")
_INTERVAL_S = 0.095


@dataclass
class Trace:
    """Times are the true seconds from the start at which each thing came out. Errors and σ are in degrees and metres.

    A position that is not given has an error of NaN and an infinite σ.
    """

    duration_s: float
    times_s: Array = field(default_factory=lambda: np.empty(0))
    errors: dict[str, Array] = field(default_factory=lambda: dict.fromkeys(QUANTITIES, np.empty(0)))
    sds: dict[str, Array] = field(default_factory=lambda: dict.fromkeys(QUANTITIES, np.empty(0)))
    attitudes: list[Attitude] = field(default_factory=list)
    baselines: list[tuple[float, Baseline]] = field(default_factory=list)
    notices: list[tuple[float, Notice]] = field(default_factory=list)  # the doctor's come last, at an infinite time


def trace(simulation: Simulation, doctor: bool = True) -> Trace:
    """With `doctor`, the warnings are those of `process`; without, those that are given in flight."""
    scenario, now_s, times_s = simulation.scenario, 0.0, list[float]()
    traced, examiner = Trace(scenario.duration_s), Doctor(simulation.rig) if doctor else None

    def records() -> Iterator[Input]:
        nonlocal now_s
        for time, record in simulation.arrivals():
            now_s = time - scenario.start_time
            yield record

    for record in Engines(simulation.rig).run(records()):
        if isinstance(record, Attitude):
            if not times_s or now_s - times_s[-1] > _INTERVAL_S:
                times_s.append(now_s)
                traced.attitudes.append(record)
        elif isinstance(record, Baseline):
            traced.baselines.append((now_s, record))
        elif isinstance(record, Notice):
            traced.notices.append((now_s, record))
        if examiner:
            examiner.add(record)
    if examiner:
        said = {notice.code for _, notice in traced.notices}
        traced.notices += [(math.inf, notice) for notice in examiner.notices() if notice.code not in said]
    if times_s:
        traced.times_s = np.array(times_s)
        _compare(traced, simulation)
    return traced


def _compare(traced: Trace, simulation: Simulation) -> None:
    """An attitude is judged at its own stamp. After a step of the host's clock, that may be on either side of it."""
    scenario, attitudes = simulation.scenario, traced.attitudes
    stamps_s = np.array([attitude.time for attitude in attitudes]) - scenario.start_time
    stepped_s = stamps_s - stamp_error_s(scenario, "host", traced.times_s)
    stamps_s = np.where(abs(stepped_s - traced.times_s) < abs(stamps_s - traced.times_s), stepped_s, stamps_s)
    truth = simulation.truth(scenario.start_time + stamps_s)

    apart = np.array([attitude.geodetic or (math.nan,) * 3 for attitude in attitudes]) - truth.geodetic
    apart[:, 1] = ((apart[:, 1] + math.pi) % math.tau - math.pi) * np.cos(truth.geodetic[:, 0])
    apart[:, :2] *= geodesy.SEMI_MAJOR_AXIS_M
    variances = [0.0 if it.position_covariance_enu is None else it.position_covariance_enu.trace() for it in attitudes]
    errors, sds = attitude_errors(attitudes, truth.enu_from_body)
    traced.errors = errors | {"position": np.linalg.norm(apart, axis=1)}
    traced.sds = sds | {"position": np.where(np.isnan(apart[:, 0]), math.inf, np.nan_to_num(np.sqrt(variances)))}


def attitude_errors(attitudes: list[Attitude], true_quaternions: Array) -> tuple[dict[str, Array], dict[str, Array]]:
    """The errors and the σ of the heading and the tilt, in degrees. A σ that is not a number covers nothing."""
    quaternions = np.array([attitude.enu_from_body for attitude in attitudes])
    found, true = (Rotation.from_quat(np.roll(each, -1, axis=1)) for each in (quaternions, true_quaternions))
    x, y, z, w = np.abs((found * true.inv()).as_quat().T)
    covariances = np.array([attitude.covariance_enu for attitude in attitudes])
    sd_roll, sd_pitch, sd_heading = np.degrees(pilot_angles_with_sd(quaternions, covariances)[1].T)
    errors = {"heading": 2 * np.arctan2(z, w), "tilt": 2 * np.arctan2(np.hypot(x, y), np.hypot(z, w))}
    sds = {"heading": np.nan_to_num(sd_heading), "tilt": np.nan_to_num(np.maximum(sd_roll, sd_pitch))}
    return {name: np.degrees(error) for name, error in errors.items()}, sds

"""Counts what goes wrong in a long flight. It keeps only the last minutes, so its own memory does not grow."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from gnss_att_common.arrays import Array
from gnss_att_common.geodesy import ecef_from_enu, ecef_from_geodetic
from gnss_att_common.records import (
    Attitude,
    Baseline,
    Displacement,
    ImuSample,
    Observations,
    Position,
    Record,
    RtkSolution,
    RtkStatus,
    Status,
    Velocity,
)
from gnss_att_sim import spoiling
from gnss_att_sim.right_fix import is_right, is_right_position
from gnss_att_tools.bench.faults_trace import attitude_errors
from gnss_att_tools.bench.soak_flight import Flight

_BLOCK = 200  # results that are looked at at once
_EVERY_S = 30.0  # between two comparisons with the truth
_PATIENCE_S = 60.0  # for a sample's result
USEFUL_SD_DEG = 2.0
_MOST_TOLD = 30  # of each kind of failure
# The fields that are finite unless they are None.
_FINITE: dict[type, tuple[str, ...]] = {
    Attitude: (
        "time", "enu_from_body", "covariance_enu", "angular_rate", "specific_force", "gyro_bias", "accel_bias",
        "imu_time_offset_s", "geodetic", "position_covariance_enu", "velocity_enu", "velocity_covariance_enu",
        "gyro_integral",
    ),
    Baseline: ("time", "vector_enu", "covariance_enu"),
    RtkSolution: ("time", "geodetic", "covariance_enu"),
    Position: ("time", "latitude", "longitude", "height_m", "covariance_enu"),
    Velocity: ("time", "enu", "covariance_enu"),
    Displacement: ("time", "enu", "covariance_enu"),
}  # fmt: skip


class _Awaited:
    """The numbered samples that still lack a result, at a byte each, so that an outage does not show as growth."""

    def __init__(self) -> None:
        self._first, self._marks = 0, bytearray()

    def add(self, number: int) -> bool:
        """False for a repeated message, which is owed nothing."""
        if (skipped := number - self._first - len(self._marks)) >= 0:
            self._marks += bytes(skipped) + b"\1"
        return skipped >= 0

    def answer(self, number: int) -> None:
        if 0 <= number - self._first < len(self._marks):
            self._marks[number - self._first] = 0

    def take_before(self, number: float) -> Array:
        count = math.ceil(min(max(number - self._first, 0), len(self._marks)))
        lost = self._first + np.flatnonzero(np.frombuffer(self._marks[:count], np.uint8))
        del self._marks[:count]
        self._first += count
        return lost


class Judge:
    """Pass the inputs through `watched`, give `add` the results, and end with `finish`. Each failure is told."""

    def __init__(self, flight: Flight, tell: Callable[[str], None]) -> None:
        self.counts: Counter[str] = Counter()
        self.elapsed_s = self.worst_heading_deg = 0.0
        self._flight, self._tell, self._start = flight, tell, flight.scenario.start_time
        self._told: Counter[str] = Counter()
        self._unchecked: dict[type, list[Record]] = {kind: [] for kind in _FINITE}
        self._awaited = {name: _Awaited() for name in ("imu", "baseline", "rtk")}
        self._rates_hz = dict.fromkeys(self._awaited, flight.scenario.gnss_rate_hz) | {
            "imu": flight.scenario.imu_rate_hz
        }
        self._fixes: list[Baseline] = []
        self._rtk_fixes: list[RtkSolution] = []
        self._attitudes: list[Attitude] = []  # one a second

    def watched(self, records: Iterable[Record], now_and_then: Callable[[], None]) -> Iterator[Record]:
        due_s = _EVERY_S
        for record in records:
            if isinstance(record, ImuSample):
                self.elapsed_s = record.time - self._start
                if not math.isnan(record.angular_rate[0]):
                    self._await("imu", record.time)
                if self.elapsed_s >= due_s:
                    due_s += _EVERY_S
                    self._compare(self.elapsed_s - _PATIENCE_S)
                    now_and_then()
            elif isinstance(record, Observations) and record.antenna != "base":
                for name in ("baseline", "rtk") if record.antenna == "a" else ("baseline",):
                    self._await(name, record.receiver_time)
            yield record

    def add(self, record: Record) -> None:
        if (unchecked := self._unchecked.get(type(record))) is None or not getattr(record, "own", True):
            return
        unchecked.append(record)
        if len(unchecked) >= _BLOCK:
            self._check_finite(type(record))
        if isinstance(record, Attitude):
            self.counts["attitudes"] += 1
            self._answer("imu", record.time - record.imu_time_offset_s)
            if self.counts["attitudes"] % 100 == 0:
                self._attitudes.append(record)
        elif isinstance(record, Baseline):
            self.counts["epochs"] += 1
            self._answer("baseline", record.gps_time)
            self._fixes += [record] * (record.status == Status.FIXED)
        elif isinstance(record, RtkSolution):
            self.counts["rtk_epochs"] += 1
            self._answer("rtk", record.gps_time)
            self._rtk_fixes += [record] * (record.status == RtkStatus.FIXED)

    def finish(self) -> None:
        for kind in _FINITE:
            self._check_finite(kind)
        self._compare(math.inf)

    def _number(self, name: str, time: float) -> int:
        return round((time - self._start) * self._rates_hz[name] - 0.25 * (name == "imu"))  # the IMU ticks off the beat

    def _await(self, name: str, time: float) -> None:
        self.counts[f"{name}_good"] += self._awaited[name].add(self._number(name, time))

    def _answer(self, name: str, time: float) -> None:
        if math.isfinite(time):
            self._awaited[name].answer(self._number(name, time))

    def _fail(self, key: str, what: str, elapsed_s: Sequence[float] | Array) -> None:
        if not len(elapsed_s):
            return
        self.counts[key] += len(elapsed_s)
        self._told[key] += 1
        if self._told[key] <= _MOST_TOLD:
            fault = self._flight.fault_at(elapsed_s[0]) or "no fault"
            self._tell(f"{what}: {len(elapsed_s)} from {elapsed_s[0]:.2f} to {elapsed_s[-1]:.2f} s, with {fault}")

    def _check_finite(self, kind: type) -> None:
        records, self._unchecked[kind] = self._unchecked[kind], []
        if not _are_finite(records, _FINITE[kind]):
            bad = [self.elapsed_s for record in records if not _are_finite([record], _FINITE[kind])]
            self._fail("not_finite", f"{kind.__name__} not finite", bad)

    def _compare(self, lost_before_s: float) -> None:
        for name, awaited in self._awaited.items():
            lost_s = awaited.take_before(lost_before_s * self._rates_hz[name]) / self._rates_hz[name]
            if name == "imu":
                is_excused = np.fromiter(map(self._is_imu_faulty, lost_s), bool)
                self.counts["imu_excused"] += int(is_excused.sum())
                lost_s = lost_s[~is_excused]
            self._fail(f"{name}_unanswered", f"No result for {name} samples", lost_s)
        if self._fixes:
            self._compare_baselines()
        if self._rtk_fixes:
            self._compare_positions()
        self._compare_attitudes()
        self._fixes, self._rtk_fixes, self._attitudes = [], [], []

    def _is_imu_faulty(self, elapsed_s: float) -> bool:
        fault = self._flight.fault_at(elapsed_s)
        return fault is not None and spoiling.sensor_of(fault) in ("imu", "host")

    def _epochs_s(self, fixes: Sequence[Baseline | RtkSolution]) -> tuple[Array, Array]:
        """When they were measured, and the whole epochs by which the simulator's faults go."""
        elapsed_s = np.array([fix.gps_time for fix in fixes]) - self._start
        rate_hz = self._flight.scenario.gnss_rate_hz
        return elapsed_s, np.round(elapsed_s * rate_hz) / rate_hz

    def _compare_baselines(self) -> None:
        """Where a fault moves antenna B, or makes its signals fit another place, the right fix is to that place."""
        scenario, trajectory = self._flight.scenario, self._flight.simulation.trajectory
        elapsed_s, epochs_s = self._epochs_s(self._fixes)
        states = trajectory.states(elapsed_s)
        a, b = (states.position_of(np.array(lever)) for lever in (scenario.rig.antenna_a, scenario.rig.antenna_b))
        heard = states.position_of(spoiling.lever_b(scenario, epochs_s))
        found_enu = np.array([fix.vector_enu for fix in self._fixes])
        right = is_right(found_enu - (heard - a) @ trajectory.ecef_from_enu)
        self.counts["fixed"] += len(right)
        self.counts["followed"] += int((right & ~is_right(found_enu - (b - a) @ trajectory.ecef_from_enu)).sum())
        self._fail("wrong", "Wrong baseline fixes", elapsed_s[~right])

    def _compare_positions(self) -> None:
        """Under a spoofer the right fix is the position that its signals stand for. The filter must refuse it."""
        simulation, (elapsed_s, epochs_s) = self._flight.simulation, self._epochs_s(self._rtk_fixes)
        places = [fix.geodetic or (math.nan,) * 3 for fix in self._rtk_fixes]
        apart = np.array([ecef_from_geodetic(*it) for it in places]) - simulation.antenna_a_ecef(
            self._start + elapsed_s
        )
        spoofed, false_enu, _ = spoiling.spoofing(simulation.scenario, epochs_s)
        apart -= false_enu @ simulation.trajectory.ecef_from_enu.T
        east, north, up = (apart @ ecef_from_enu(*places[0][:2])).T
        right = is_right_position(np.hypot(east, north), up)
        self.counts["rtk_fixed"] += len(right)
        self.counts["rtk_followed"] += int((right & spoofed).sum())
        self._fail("rtk_wrong", "Wrong RTK fixes", elapsed_s[~right])

    def _compare_attitudes(self) -> None:
        """Between the faults, which `bench faults` judges. An error misleads when it is over both 5σ and 0.5°."""
        sound = [
            it for it in self._attitudes if math.isfinite(it.time) and not self._flight.fault_at(it.time - self._start)
        ]
        if not sound:
            return
        times = np.array([attitude.time for attitude in sound])
        errors, sds = attitude_errors(sound, self._flight.simulation.truth(times).enu_from_body)
        self.counts["headings"] += len(sound)
        self.worst_heading_deg = errors["heading"][times > self._start + 60].max(initial=self.worst_heading_deg)
        for name, key in (("heading", "misleading"), ("tilt", "misleading_tilt")):
            misleads = errors[name] > np.maximum(5 * sds[name], 0.5)
            self._fail(key, f"Seconds with a misleading {name}", times[misleads] - self._start)
        self.counts["vague"] += int((np.maximum(sds["heading"], sds["tilt"]) > USEFUL_SD_DEG).sum())


def _are_finite(records: Sequence[Any], fields: tuple[str, ...]) -> bool:
    columns = zip(*map(attrgetter(*fields), records), strict=True)
    return all(np.isfinite([value for value in column if value is not None]).all() for column in columns)

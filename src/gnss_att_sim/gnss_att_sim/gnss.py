"""The two receivers' observations: geometry, clocks and atmosphere, under the scenario's sky."""

import math
from typing import NamedTuple

import numpy as np

from gnss_att_common import atmosphere, signals
from gnss_att_common.arrays import Array
from gnss_att_common.geodesy import SPEED_OF_LIGHT_M_S
from gnss_att_common.orbits import Orbits, ranges
from gnss_att_common.parameters import Triple
from gnss_att_common.records import Ephemeris, Input, Observations
from gnss_att_sim import spoiling
from gnss_att_sim.constellation import IONOSPHERE, RENEWAL_S, SIGNALS, Constellation
from gnss_att_sim.scenario import Receiver, Scenario
from gnss_att_sim.tracking import Channels
from gnss_att_sim.trajectory import States, Trajectory

BLOCK_S = 10  # divides RENEWAL_S, so that a block has one ephemeris for each satellite
_NODES_S = np.linspace(-1.0, BLOCK_S, 4)
_CUBIC_FROM_NODES = np.linalg.inv(np.vander(_NODES_S, increasing=True))
_DOPPLER_STEP_S = 1e-3
_ANTENNA_FLOOR = math.sin(math.radians(-10.0))  # an antenna hears this far below its own plane

Timed = tuple[float, Input]


def tracked_signals(scenario: Scenario) -> dict[str, list[str]]:
    """Each system's signal names on the scenario's bands."""
    return {
        system: [name for name in names if signals.CARRIERS[system + name[0]].band in scenario.bands]
        for system, names in SIGNALS.items()
        if system in scenario.systems
    }


def _states(orbits: Orbits, time: int, later_s: float) -> Array:
    """Position and clock, a row for each satellite."""
    states = orbits.states(time, later_s)
    return np.column_stack([states.position_ecef, states.clock_s])


class _Arcs(NamedTuple):
    """The satellites above the horizon in a block, as cubics in time: good to micrometres, and quick."""

    start_s: float
    up: Array  # indices into the constellation
    coefficients: Array  # power × satellite × (x, y, z, clock)

    def observed(self, elapsed_s: Array, antenna_ecef: Array) -> tuple[Array, Array]:
        """Ranges less the satellites' clocks, and directions; a row for each epoch."""
        distance_m = np.full((len(elapsed_s), len(self.up)), 2.5e7)
        constant, linear, square, cube = self.coefficients
        for _ in range(3):
            sent_s = (elapsed_s[:, None] - self.start_s - distance_m / SPEED_OF_LIGHT_M_S)[..., None]
            state = constant + sent_s * (linear + sent_s * (square + sent_s * cube))
            distance_m, direction = ranges(state[..., :3], antenna_ecef[:, None])
        return distance_m - SPEED_OF_LIGHT_M_S * state[..., 3], direction


class _Antenna(NamedTuple):
    name: str
    lever: Triple
    receiver: Receiver
    channels: Channels
    phase_bias_cycles: Array
    code_bias_m: Array


class Gnss:
    def __init__(self, scenario: Scenario, trajectory: Trajectory, random: np.random.Generator) -> None:
        self._scenario, self._trajectory = scenario, trajectory
        self._constellation = Constellation(scenario.systems, scenario.start_time, random)
        names = tracked_signals(scenario)
        columns = [
            (index, satellite, signals.signal_id(name), signals.CARRIERS[signals.system_of(satellite) + name[0]])
            for index, satellite in enumerate(self._constellation.satellites)
            for name in names[signals.system_of(satellite)]
        ]
        index, satellite, signal, carriers = zip(*columns, strict=True)
        self._index = np.array(index)
        self._satellite, self._signal = np.array(satellite, np.uint16), np.array(signal, np.uint16)
        frequency_hz = np.array([carrier.frequency_hz for carrier in carriers])
        self._wavelength_m = SPEED_OF_LIGHT_M_S / frequency_hz
        self._dispersion = (atmosphere.L1_HZ / frequency_hz) ** 2
        # A receiver delays each kind of signal by its own amount. QZSS's signals are GPS's.
        kinds = [signals.system_of(column[1]).replace("J", "G") + signals.signal_name(column[2]) for column in columns]
        kind = np.unique(kinds, return_inverse=True)[1]
        self._antennas = [
            _Antenna(
                name,
                lever,
                receiver,
                Channels(scenario.signals, self._wavelength_m, 1 / (scenario.gnss_rate_hz or 1), random),
                random.uniform(0, 1, len(kinds))[kind],
                random.normal(0, 0.3, len(kinds))[kind],
            )
            for name, lever, receiver in (
                ("a", scenario.rig.antenna_a, scenario.receiver_a),
                ("b", scenario.rig.antenna_b, scenario.receiver_b),
            )
            if lever is not None
        ]
        self._hour: int | None = None
        self._unsent: dict[int, Ephemeris] = {}

    def block(self, start_s: float, epochs_s: Array) -> list[Timed]:
        """The epochs of one block, after the ephemerides that are new or whose satellites have risen."""
        time = round(self._scenario.start_time + start_s)
        if time // RENEWAL_S != self._hour:
            self._hour, ephemerides = time // RENEWAL_S, self._constellation.broadcast_at(time)
            self._orbits, self._unsent = Orbits(ephemerides), dict(enumerate(ephemerides))
            self._group_delay_m = SPEED_OF_LIGHT_M_S * np.array([orbit.tgd for orbit in ephemerides])[self._index]
            self._mismatch = self._mismatch_at(time - time % RENEWAL_S)
        left = 1 - (time % RENEWAL_S + _NODES_S) / RENEWAL_S
        nodes = np.array([_states(self._orbits, time, node_s) for node_s in _NODES_S])
        nodes += left[:, None, None] * self._mismatch
        up = np.flatnonzero((nodes[0, :, :3] - self._trajectory.origin) @ self._trajectory.ecef_from_enu[:, 2] > 0)
        arcs = _Arcs(start_s, up, np.einsum("pn,nsx->psx", _CUBIC_FROM_NODES, nodes[:, up]))
        timed: list[Timed] = [(time - 0.5, self._unsent.pop(index)) for index in up.tolist() if index in self._unsent]
        for antenna in self._antennas:
            timed += [(epoch.time, epoch) for epoch in self._epochs(antenna, arcs, epochs_s)]
        return timed

    def _mismatch_at(self, renewal: int) -> Array | float:
        """Ephemerides meet only to within their rounding, but a satellite and its clock do not jump. So the truth
        starts where the last one ended, and reaches the new one by the end of its hour."""
        if renewal <= self._scenario.start_time:
            return 0.0
        before = Orbits(self._constellation.broadcast_at(renewal - 1))
        return _states(before, renewal, 0.0) - _states(self._orbits, renewal, 0.0)

    def _epochs(self, antenna: _Antenna, arcs: _Arcs, epochs_s: Array) -> list[Observations]:
        scenario, trajectory, receiver = self._scenario, self._trajectory, antenna.receiver
        tags_s = epochs_s + receiver.tag_offset_s
        clock_s = receiver.clock_error_s(tags_s)
        elapsed_s = tags_s - clock_s
        states = trajectory.states(elapsed_s)
        position, velocity, common_m, common_m_s = self._heard_at(antenna, states, epochs_s)
        range_m, direction = arcs.observed(elapsed_s, position)
        later_m, _ = arcs.observed(elapsed_s + _DOPPLER_STEP_S, position + _DOPPLER_STEP_S * velocity)
        rate_m_s = (later_m - range_m) / _DOPPLER_STEP_S + SPEED_OF_LIGHT_M_S * receiver.clock_drift
        range_m += common_m[:, None]
        rate_m_s += common_m_s[:, None]
        east, north, sine = np.moveaxis(direction @ trajectory.ecef_from_enu, -1, 0)
        azimuth, elevation = np.arctan2(east, north), np.arcsin(sine)
        latitude, longitude, _ = trajectory.geodetic
        range_m += SPEED_OF_LIGHT_M_S * clock_s[:, None] + self._troposphere_m(epochs_s, elevation)
        # The delay is taken at the block's two ends, where it meets the next block's.
        ionosphere_m = np.zeros_like(azimuth)
        share = (elapsed_s[:, None] - arcs.start_s) / BLOCK_S
        for weight, end_s in ((1 - share, arcs.start_s), (share, arcs.start_s + BLOCK_S)):
            time, sight = scenario.start_time + end_s, (azimuth.ravel(), elevation.ravel())
            delay_m = atmosphere.ionosphere_delay_m(IONOSPHERE, time, latitude, longitude, *sight)
            ionosphere_m += weight * delay_m.reshape(azimuth.shape)
        in_view = self._in_view(epochs_s, azimuth, elevation)
        in_view &= np.einsum("esx,ex->es", direction, states.ecef_from_body[:, :, 2]) > _ANTENNA_FLOOR
        in_view &= spoiling.is_heard(scenario, antenna.name, epochs_s)[:, None]

        def by_signal(by_satellite: Array) -> Array:
            whole = np.zeros((len(epochs_s), len(self._constellation.satellites)), by_satellite.dtype)
            whole[:, arcs.up] = by_satellite
            return whole[:, self._index]

        locked, range_m, ionosphere_m = by_signal(in_view), by_signal(range_m), by_signal(ionosphere_m)
        tracked = antenna.channels.track(elapsed_s, by_signal(sine), locked)
        code_m = (
            range_m + self._dispersion * (ionosphere_m + self._group_delay_m) + antenna.code_bias_m + tracked.code_m
        )
        phase_cycles = (range_m - self._dispersion * ionosphere_m) / self._wavelength_m + antenna.phase_bias_cycles
        doppler_hz = -(by_signal(rate_m_s) + tracked.range_rate_m_s) / self._wavelength_m
        tables = code_m, phase_cycles + tracked.phase_cycles, doppler_hz, tracked.cn0_dbhz, tracked.flags
        return [
            Observations(
                tag, antenna.name, tag, self._satellite[kept], self._signal[kept], *(t[row, kept] for t in tables)
            )
            for row, (tag, kept) in enumerate(zip((scenario.start_time + tags_s).tolist(), locked, strict=True))
            if kept.any()
        ]

    def _troposphere_m(self, epochs_s: Array, elevation: Array) -> Array:
        """At the starting point's height. A spoofer's signals have the delay of the height that they stand for."""
        latitude, _, height_m = self._trajectory.geodetic
        delay_m = atmosphere.troposphere_delay_m(latitude, height_m, elevation)
        raised_m = spoiling.spoofing(self._scenario, epochs_s)[1][:, 2]
        for row in np.flatnonzero(raised_m):
            delay_m[row] = atmosphere.troposphere_delay_m(latitude, height_m + raised_m[row], elevation[row])
        return delay_m

    def _heard_at(self, antenna: _Antenna, states: States, epochs_s: Array) -> tuple[Array, Array, Array, Array]:
        """The position and velocity that the signals stand for, and a range and rate that all of them share.

        A spoofer sends both antennas the signals of one false position. They differ only by the path from its antenna.
        """
        scenario, ecef_from_enu = self._scenario, self._trajectory.ecef_from_enu
        lever = spoiling.lever_b(scenario, epochs_s) if antenna.name == "b" else antenna.lever
        position, velocity = states.position_of(lever), states.velocity_of(lever)
        spoofed, offset_enu, velocity_enu = spoiling.spoofing(scenario, epochs_s)
        if not spoofed.any():
            return position, velocity, np.zeros(len(epochs_s)), np.zeros(len(epochs_s))
        lever_a = self._antennas[0].lever
        apart = (position - states.position_of(lever_a)) * spoofed[:, None]
        parting = (velocity - states.velocity_of(lever_a)) * spoofed[:, None]
        return (
            position - apart + offset_enu @ ecef_from_enu.T,
            velocity - parting + velocity_enu @ ecef_from_enu.T,
            -spoiling.nearer_to_spoofer(apart @ ecef_from_enu),
            -spoiling.nearer_to_spoofer(parting @ ecef_from_enu),
        )

    def _in_view(self, epochs_s: Array, azimuth: Array, elevation: Array) -> Array:
        in_view = elevation > math.radians(self._scenario.horizon_deg)
        for wall in self._scenario.walls:
            behind = np.cos(azimuth - math.radians(wall.azimuth_deg)) >= math.cos(math.radians(wall.width_deg) / 2)
            in_view &= ~(behind & (elevation < math.radians(wall.elevation_deg)) & wall.span.covers(epochs_s)[:, None])
        return in_view

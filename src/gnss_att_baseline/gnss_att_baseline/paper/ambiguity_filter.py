"""What the float and slip filters share: a Kalman filter whose states end in single-difference ambiguities."""

from typing import NamedTuple

import numpy as np

from gnss_att_baseline.paper.double_differences import DoubleDifferences
from gnss_att_common.arrays import Array, Matrix

_NEW_AMBIGUITY_SD_CYCLES = 100.0
_AMBIGUITY_NOISE_CYCLES_S = 1e-4
_START_SD = 30.0  # of the baseline in m, and of its rate in m/s


class Estimate(NamedTuple):
    state: Array
    covariance: Matrix

    def updated(self, innovation: Array, jacobian: Matrix, noise: Matrix) -> "Estimate":
        """In Joseph's form, since ambiguities known to 100 cycles stand beside differences known to 0.01."""
        cross = jacobian @ self.covariance
        gain = np.linalg.solve(cross @ jacobian.T + noise, cross).T
        kept = np.eye(len(self.state)) - gain @ jacobian
        return Estimate(self.state + gain @ innovation, kept @ self.covariance @ kept.T + gain @ noise @ gain.T)


class AmbiguityFilter:
    """The state is the baseline, perhaps its rate, and an ambiguity in cycles for each signal of the last epoch."""

    def __init__(self, motion_size: int) -> None:
        self._motion_size = motion_size
        self._columns: dict[int, int] = {}
        self.estimate = Estimate(np.zeros(motion_size), _START_SD**2 * np.eye(motion_size))

    def move(self, transition: Matrix, noise: Matrix, interval_s: float) -> None:
        """Eq. 10, with the transition and the noise of the baseline's states."""
        size, (state, covariance) = self._motion_size, self.estimate
        whole, added = np.eye(len(state)), (_AMBIGUITY_NOISE_CYCLES_S * interval_s) ** 2 * np.eye(len(state))
        whole[:size, :size], added[:size, :size] = transition, noise
        self.estimate = Estimate(whole @ state, whole @ covariance @ whole.T + added)

    def follow(self, epoch: DoubleDifferences, restarted: Array) -> Array:
        """Lays the ambiguities out as the epoch's signals, and starts new and restarted ones. Returns the rest."""
        single, size, (old_state, old_covariance) = epoch.single, self._motion_size, self.estimate
        keys = single.key.tolist()
        source = np.array([self._columns.get(key, -1) for key in keys], int)
        carried = (source >= 0) & ~restarted & epoch.usable
        # A group's bias is new at each epoch, so a new ambiguity starts level with the carried ones of its group.
        cycles = (single.phase_m + single.direction @ old_state[:3]) / single.wavelength_m
        offsets = np.where(carried, cycles - old_state[source], 0.0)
        bias = np.bincount(single.group, offsets) / np.maximum(np.bincount(single.group, carried), 1)
        state = np.concatenate([old_state[:size], np.where(carried, old_state[source], cycles - bias[single.group])])
        covariance = _NEW_AMBIGUITY_SD_CYCLES**2 * np.eye(len(state))
        old = np.concatenate([np.arange(size), source[carried]])
        new = np.concatenate([np.arange(size), size + np.flatnonzero(carried)])
        covariance[new[:, None], new] = old_covariance[old[:, None], old]
        self.estimate = Estimate(state, covariance)
        self._columns = {key: size + index for index, key in enumerate(keys) if epoch.usable[index]}
        return carried

    def knows(self, keys: Array) -> Array:
        return np.array([key in self._columns for key in keys.tolist()], bool)

    def innovation(self, epoch: DoubleDifferences) -> tuple[Array, Matrix]:
        """Eq. 19, and the measurement matrix of eq. 6 and 18."""
        by_rate = np.zeros((len(epoch.measured_m), self._motion_size - 3))
        jacobian = np.hstack([epoch.by_baseline, by_rate, epoch.by_ambiguity])
        return epoch.measured_m - jacobian @ self.estimate.state, jacobian

    def observe(self, epoch: DoubleDifferences) -> None:
        if len(epoch.measured_m):
            self.estimate = self.estimate.updated(*self.innovation(epoch), epoch.covariance)

"""The noise of single differences, and the baseline that follows from them once their integers are known."""

from typing import NamedTuple

import numpy as np

from gnss_att_baseline.problem import Differences
from gnss_att_common.arrays import Array, Matrix, Vector

PHASE_SD_M = 0.003  # of a single difference at the zenith, multipath included, before anything is learnt
CODE_SD_M = 0.5
_L1_WAVELENGTH_M = 0.19


def relative_sd(differences: Differences) -> Array:
    """Each signal's noise against that of a strong one at the zenith.

    It grows towards the horizon, and as C/N0 falls below the best of its group, since makes differ in their scales.
    A reflection moves the phase about as much as the amplitude, so a gap between the antennas' C/N0 counts too.
    """
    group, cn0_dbhz = differences.group, differences.cn0_dbhz
    starts = group_starts(group)[:-1]
    weakness_db = np.fmax(np.fmax.reduceat(cn0_dbhz, starts)[group] - cn0_dbhz, 0.0)
    codeless = differences.key >> 16 & 0xFF == ord("W")  # its C/N0 falls faster than the signal does
    variance = 0.35 + 0.4 / np.maximum(differences.direction[:, 2], 0.1) ** 1.5
    variance += 0.25 * 10 ** (np.minimum(weakness_db * (1 - 0.3 * codeless), 20.0) / 10)
    if differences.cn0_gap_db is not None:
        gap_db = centred(np.nan_to_num(differences.cn0_gap_db), group, variance**-2)
        variance += np.clip(np.abs(gap_db) - 1, 0.0, 8.0) ** 2 / 4
    return np.sqrt(variance * differences.wavelength_m / _L1_WAVELENGTH_M)


def group_starts(group: Array) -> Array:
    """The first row of each group, and the end of the last."""
    return np.searchsorted(group, np.arange(group[-1] + 2)).astype(np.int64)


def centred(values: Array, group: Array, weight: Array) -> Array:
    """The rows less the weighted mean of their group. This removes a group's bias, as double differences do."""
    member = (group == np.arange(group[-1] + 1)[:, None]) * weight
    return values - ((member / np.maximum(member.sum(axis=1), 1e-300)[:, None]) @ values)[group]


class Fit(NamedTuple):
    vector: Vector
    covariance: Matrix
    residual_m: Array


def fit_baseline(differences: Differences, range_m: Array, weight: Array) -> Fit:
    """Least squares on ranges with no ambiguity left in them. `weight` is 1/σ², or 0 to leave a signal out.

    A direction that the satellites do not measure gets a variance of (100 m)².
    """
    rows = centred(np.column_stack([-differences.direction, range_m]), differences.group, weight)
    normal = (rows.T * weight) @ rows
    covariance = np.linalg.inv(normal[:3, :3] + 1e-4 * np.eye(3))
    vector = covariance @ normal[:3, 3]
    return Fit(vector, covariance, rows[:, 3] - rows[:, :3] @ vector)

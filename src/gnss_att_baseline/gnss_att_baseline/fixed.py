"""The noise of single differences, and the baseline that follows from them once their integers are known."""

from typing import NamedTuple

import numpy as np

from gnss_att_baseline.problem import Differences
from gnss_att_common.arrays import Array, Matrix, Vector

PHASE_SD_M = 0.003  # of a single difference at the zenith, multipath included, before anything is learnt
CODE_SD_M = 0.5
_STRONG_DBHZ = 42.0


def relative_sd(differences: Differences) -> Array:
    """Each signal's noise against that of a strong one at the zenith: multipath by elevation, tracking by C/N0."""
    sine = np.maximum(differences.direction[:, 2], 0.1)
    multipath = 0.5 + 0.4 / sine**1.5
    tracking = 0.1 * 10 ** ((_STRONG_DBHZ - np.fmin(np.maximum(differences.cn0_dbhz, 15.0), 55.0)) / 10)
    return np.sqrt(multipath + tracking)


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

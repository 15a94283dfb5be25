"""How noisy the phases and codes are, and how often a phase is an outlier, learnt from the residuals."""

import math

import numpy as np

from gnss_att_baseline.fixed import CODE_SD_M, PHASE_SD_M, fit_baseline, relative_sd
from gnss_att_baseline.problem import Differences
from gnss_att_baseline.robust import kernels
from gnss_att_baseline.robust.search import Epoch, Peaks
from gnss_att_common.arrays import Array, Matrix, Vector

_MEMORY_S = 60.0
_PHASE_SD_LIMITS_M = (0.0015, 0.012)
_HALF_SHARE, _ANY_SHARE = 0.02, 0.015  # assumed at the least: the next outlier gives no notice
_CODE_FLOOR_M = 0.2  # multipath that all signals share


class _Average:
    """A fading mean that starts from a guess worth `guess_weight` samples."""

    def __init__(self, guess: float, guess_weight: float) -> None:
        self._guess, self._guess_weight = guess, guess_weight
        self._sum = self._weight = 0.0

    def add(self, total: float, weight: float, step_s: float) -> None:
        fade, share = math.exp(-min(step_s, 5.0) / _MEMORY_S), min(step_s, 1.0)
        self._sum, self._weight = fade * self._sum + share * total, fade * self._weight + share * weight

    @property
    def value(self) -> float:
        return (self._sum + self._guess * self._guess_weight) / (self._weight + self._guess_weight)


class Noise:
    def __init__(self) -> None:
        self._phase_variance = _Average(PHASE_SD_M**2, 30)
        self._code_variance = _Average(CODE_SD_M**2, 10)
        self._half_share = _Average(_HALF_SHARE, 50)
        self._any_share = _Average(_ANY_SHARE, 50)

    @property
    def phase_sd_m(self) -> float:
        return min(max(math.sqrt(self._phase_variance.value), _PHASE_SD_LIMITS_M[0]), _PHASE_SD_LIMITS_M[1])

    def epoch(self, differences: Differences, step_s: float) -> Epoch:
        """The differences as the search takes them."""
        spread, wavelength_m = relative_sd(differences), differences.wavelength_m
        half, stray = min(max(self._half_share.value, _HALF_SHARE), 0.3), max(self._any_share.value, _ANY_SHARE)
        signals = np.empty((len(spread), kernels.SIGNAL_COLUMNS))
        signals[:, :3] = differences.direction / wavelength_m[:, None]
        signals[:, kernels.PHASE] = differences.phase_m / wavelength_m
        signals[:, kernels.SD] = np.minimum(self.phase_sd_m * spread / wavelength_m, 0.12)
        signals[:, kernels.ANY] = stray
        signals[:, kernels.HALF] = np.where(differences.half_cycle, 0.5, half) * (1 - stray)
        signals[:, kernels.GOOD] = np.where(differences.half_cycle, 0.5, 1 - half) * (1 - stray)
        starts = np.searchsorted(differences.group, np.arange(differences.group[-1] + 2)).astype(np.int64)
        return Epoch(differences, signals, starts, *self._code_baseline(differences, spread, step_s))

    def _code_baseline(self, differences: Differences, spread: Array, step_s: float) -> tuple[Vector, Matrix]:
        measured = np.abs(differences.code_m) < 1e4
        code_m, variance = np.where(measured, differences.code_m, 0.0), self._code_variance.value
        full_weight = weight = measured / (variance * spread * spread)
        for _ in range(8):
            fit = fit_baseline(differences, code_m, weight)
            square = fit.residual_m**2 * full_weight
            if (fit.residual_m**2 * weight).max() < 9:
                break
            weight = full_weight / np.maximum(square / 4, 1.0)
        freedom = np.count_nonzero(measured) - differences.group[-1] - 4
        squares = float(np.minimum(square, 9.0).sum())
        if freedom > 0:
            self._code_variance.add(squares * variance + freedom * 0.05**2, freedom, step_s)
        scale = (squares + 4) / (max(freedom, 0) + 4)  # a bad epoch shows in its own residuals
        return fit.vector, fit.covariance * max(scale, 1.0) + _CODE_FLOOR_M**2 * np.eye(3)

    def learn(self, epoch: Epoch, peaks: Peaks, probability: Array, step_s: float) -> None:
        """Each peak teaches by its probability, so that the best of many poor fits does not pass for low noise."""
        squares, halves, strays = (probability @ peaks.table[:, kernels.SQUARES :]).tolist()
        signals = float(probability.sum()) * len(epoch.signals)
        freedom = signals - strays - float(probability.sum()) * (len(epoch.starts) - 1 + 2.5)
        if freedom > 0:
            self._phase_variance.add(squares * self.phase_sd_m**2, freedom, step_s)
        self._half_share.add(halves, signals, step_s)
        self._any_share.add(strays, signals, step_s)

"""From float ambiguities to a fix: steps (i) to (iii) of Eling et al. 2015, section 2.3."""

import math

import numpy as np

from gnss_att_baseline.paper.ambiguity_filter import Estimate
from gnss_att_baseline.paper.double_differences import DoubleDifferences
from gnss_att_baseline.paper.float_solution import double_ambiguities
from gnss_att_baseline.paper.mlambda import Candidates, mlambda, ratio_test
from gnss_att_baseline.paper.validation import Fix, fixed
from gnss_att_common.arrays import Array, Matrix
from gnss_att_common.records import Reason

RATIO = 3.0
CANDIDATES = 10
LEAST_AMBIGUITIES = 3
SAME_BASELINE_M = 0.03
_MOST_ELIMINATIONS = 8
_PLENTY_OF_SATELLITES = 10


def by_ratio(estimate: Estimate, epoch: DoubleDifferences) -> Fix | None:
    """Step (i) alone."""
    accepted = ratio_test(*double_ambiguities(estimate, epoch), RATIO)
    return None if accepted is None else fixed(epoch, epoch.single_integers(accepted))


def resolve(estimate: Estimate, epoch: DoubleDifferences, length_m: float, last_step: int) -> Fix | Reason:
    floats, covariance = double_ambiguities(estimate, epoch)
    accepted = ratio_test(floats, covariance, RATIO)
    if accepted is None and last_step >= 2:
        candidates = mlambda(floats, covariance, CANDIDATES)
        accepted = _by_elimination(floats, covariance, candidates, epoch)
        if accepted is None and last_step >= 3:
            return _by_ambiguity_function(candidates, epoch, length_m)
    if accepted is None:
        return Reason.AMBIGUOUS
    fix = fixed(epoch, epoch.single_integers(accepted))
    if last_step < 3 or fix.is_valid(length_m):
        return fix
    return Reason.LENGTH_DOES_NOT_FIT if fix.fits_phases() else Reason.AMBIGUOUS


def _by_elimination(
    floats: Array, covariance: Matrix, candidates: Candidates, epoch: DoubleDifferences
) -> Array | None:
    """Step (ii): leaves out a satellite on which the candidates differ, and tries again. It is NaN in the result.

    The paper takes them in a random order. Here the lowest goes first, so that a run can be repeated. Where there are
    plenty, it stays out while the next is tried, since more than one may be bad.
    """
    satellite, sine = epoch.single.satellite[epoch.signal], epoch.single.direction[epoch.signal, 2]
    present, untried = np.ones((2, len(floats)), bool)
    for _ in range(_MOST_ELIMINATIONS):
        varying = np.flatnonzero(present)[(candidates.integers != candidates.integers[:1]).any(axis=0)]
        if not len(suspects := varying[untried[varying]]):
            break
        others = satellite != satellite[suspects[sine[suspects].argmin()]]
        kept, untried = present & others, untried & others
        if (remaining := len(set(satellite[kept].tolist()))) <= LEAST_AMBIGUITIES:
            break
        problem = floats[kept], covariance[kept][:, kept]
        if (accepted := ratio_test(*problem, RATIO)) is not None:
            integers = np.full(len(floats), np.nan)
            integers[kept] = accepted
            return integers
        if remaining >= _PLENTY_OF_SATELLITES:
            present, candidates = kept, mlambda(*problem, CANDIDATES)
    return None


def _by_ambiguity_function(candidates: Candidates, epoch: DoubleDifferences, length_m: float) -> Fix | Reason:
    """Step (iii) as a search: the candidate with the highest ambiguity function, if no other baseline is valid."""
    fixes = [fixed(epoch, epoch.single_integers(integers)) for integers in candidates.integers]
    valid = [fix for fix in fixes if fix.is_valid(length_m)]
    if not valid or not candidates.complete:
        return Reason.AMBIGUOUS
    best = max(valid, key=Fix.ambiguity_function)
    alone = all(math.dist(fix.fit.vector, best.fit.vector) < SAME_BASELINE_M for fix in valid)
    return best if alone else Reason.AMBIGUOUS

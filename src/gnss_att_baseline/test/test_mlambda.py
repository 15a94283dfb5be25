import itertools
import json

import numpy as np
import pytest

from gnss_att_baseline.paper.mlambda import mlambda, ratio_test


def correlated(random, size, stretch):
    """Three long axes and thin ones, as a single epoch gives."""
    geometry = stretch * random.normal(size=(size, 3))
    return geometry @ geometry.T + 0.02 * (np.eye(size) + 1)


def squared_norms(integers, floats, covariance):
    return np.einsum("ci,ij,cj->c", integers - floats, np.linalg.inv(covariance), integers - floats)


def test_the_published_problems_get_their_published_answers(shared):
    problems = json.loads((shared / "integer_least_squares.json").read_text())
    assert len(problems) == 2
    for problem in problems:
        found = mlambda(np.array(problem["a"]), np.array(problem["Q"]))
        assert found.complete
        assert found.integers[:2].tolist() == problem["fixed"]
        assert found.squared_norms[:2] == pytest.approx(problem["sqnorm"], rel=1e-5)


@pytest.mark.parametrize("size", [1, 2, 3, 4, 5])
def test_ten_candidates_equal_those_of_brute_force(size):
    random = np.random.default_rng(size)
    for _ in range(20):
        floats, covariance = random.uniform(-1000, 1000, size), correlated(random, size, 0.5)
        found = mlambda(floats, covariance)
        # The box round the ellipsoid of any ten integer vectors holds the ten best.
        assert len({tuple(row) for row in found.integers}) == 10
        reach = np.sqrt(squared_norms(found.integers, floats, covariance).max() * covariance.diagonal()) + 1e-6
        axes = (range(int(np.ceil(x - r)), int(np.floor(x + r)) + 1) for x, r in zip(floats, reach, strict=True))
        box = np.array(list(itertools.product(*axes)))
        norms = squared_norms(box, floats, covariance)
        assert found.integers.tolist() == box[norms.argsort()[:10]].tolist()
        assert found.squared_norms == pytest.approx(np.sort(norms)[:10])
        best, second = np.sort(norms)[:2]
        assert ratio_test(floats, covariance, 0.999 * second / best + 0.001).tolist() == found.integers[0].tolist()
        assert ratio_test(floats, covariance, 1.001 * second / best) is None


def test_eighty_ambiguities_are_found_again_from_their_noisy_floats():
    random = np.random.default_rng(0)
    true, covariance = random.integers(-(10**6), 10**6, 80), correlated(random, 80, 5.0) / 20
    assert ratio_test(random.multivariate_normal(true, covariance), covariance, 3).tolist() == true.tolist()


def test_a_search_that_is_cut_short_never_passes_the_ratio_test():
    floats, covariance = np.full(6, 0.01), 0.01 * np.eye(6)
    assert ratio_test(floats, covariance, 3).tolist() == [0] * 6
    assert ratio_test(floats, covariance, 3, most_nodes=8) is None


@pytest.mark.parametrize("covariance", [np.ones((2, 2)), -np.eye(2), np.full((2, 2), np.nan)])
def test_a_covariance_that_is_not_definite_gives_no_candidate(covariance):
    found = mlambda(np.array([0.1, 0.2]), covariance)
    assert len(found.integers) == 0 and ratio_test(np.array([0.1, 0.2]), covariance, 3) is None

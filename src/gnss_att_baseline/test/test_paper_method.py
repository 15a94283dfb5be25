"""The paper's method on differences that are made by hand from a known baseline."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gnss_att_baseline.paper import float_solution, validation
from gnss_att_baseline.paper.ambiguity_filter import Estimate
from gnss_att_baseline.paper.double_differences import DoubleDifferences
from gnss_att_baseline.paper.resolver import PaperResolver, StandardResolver
from gnss_att_baseline.problem import Differences, Prior
from gnss_att_common.parameters import updated
from gnss_att_common.records import Reason, Status
from gnss_att_common.rig import Rig

L1, L2 = 0.19029367, 0.24421021
AZIMUTH = np.radians([10, 75, 140, 200, 260, 320, 100, 235, 350])
ELEVATION = np.radians([82, 50, 35, 58, 28, 42, 22, 18, 25])
SKY = np.column_stack([np.sin(AZIMUTH) * np.cos(ELEVATION), np.cos(AZIMUTH) * np.cos(ELEVATION), np.sin(ELEVATION)])
EAST = np.array([0.92, 0.0, 0.0])


def rig(single_epoch=False, length_m=0.92):
    values = {"antenna_a": (0, 0, 0), "antenna_b": (length_m, 0, 0), "baseline.single_epoch": single_epoch}
    return updated(Rig(), values)


def turned(degrees):
    return Rotation.from_euler("z", degrees, degrees=True).as_matrix()


def epoch(time, vector=EAST, seen=range(9), jumps=None, bands=(L1,), code_sd=0.3):
    """`jumps` adds cycles to a satellite's phases. Each band's biases are new at every epoch."""
    random = np.random.default_rng(int(time * 10))
    satellite, group = np.tile(seen, len(bands)), np.repeat(range(len(bands)), len(seen))
    wavelength, count = np.array(bands)[group], len(group)
    range_m = -SKY[satellite] @ vector
    cycles = 1000 * satellite - 37 * group + np.array([(jumps or {}).get(number, 0) for number in satellite])
    phase_m = range_m + wavelength * cycles + random.uniform(-9, 9, 2)[group] + random.normal(0, 0.002, count)
    code_m = range_m + random.uniform(-9, 9, 2)[group] + random.normal(0, code_sd, count)
    flags = np.zeros((2, count), bool)
    return Differences(
        time,
        100 * group + satellite,
        satellite,
        group,
        wavelength,
        SKY[satellite],
        phase_m,
        code_m,
        np.full(count, 45.0),
        *flags,
    )


def prior(vector=EAST, sd_deg=3.0, turn=None, from_fixes=False):
    return Prior(vector, np.diag(np.radians([0.5, 0.5, sd_deg]) ** 2), from_fixes, turn)


def is_right(solution, vector=EAST):
    return solution.status == Status.FIXED and math.dist(solution.vector, vector) < 0.03


def holding(resolver=None, **sky):
    resolver = resolver or PaperResolver(rig())
    solutions = [resolver.solve(epoch(time, **sky), prior(turn=np.eye(3))) for time in range(12)]
    assert solutions[-1].held
    return resolver


def test_double_differences_have_the_noise_of_equations_7_to_9():
    differences = epoch(0, seen=[0, 1, 2])
    differences.direction = np.array([[0.866, 0, 0.5], [0, 0, 1.0], [0, 0.866, 0.5]])
    zenith, low = 2 * (4 + 4) * 1e-6, 2 * (4 + 16) * 1e-6
    expected = np.array([[zenith + low, zenith], [zenith, zenith + low]])
    double = DoubleDifferences(differences)
    assert double.phase_differencing.tolist() == [[1, -1, 0], [0, -1, 1]]
    assert double.covariance == pytest.approx(np.kron(np.diag([1, 100**2]), expected))


def test_the_measurement_matrix_is_the_derivative_of_the_observations():
    double, step = DoubleDifferences(epoch(0)), np.array([0.3, -0.2, 0.1])
    moved = DoubleDifferences(epoch(0, EAST + step, jumps={0: 2, 4: -1}))
    cycles = np.array([2, 0, 0, 0, -1, 0, 0, 0, 0])
    assert moved.measured_m - double.measured_m == pytest.approx(
        double.by_baseline @ step + double.by_ambiguity @ cycles
    )


@pytest.mark.parametrize("sd_deg", [5, 40, 180])
def test_the_prior_has_the_moments_of_a_turned_baseline(sd_deg):
    vector = np.array([0.6, -0.5, 0.2])
    errors = np.random.default_rng(0).normal(0, np.radians([0.5, 0.5, sd_deg]), (50_000, 3))
    samples = Rotation.from_euler("xyz", errors).apply(vector)
    mean, covariance = float_solution.expected_baseline(prior(vector, sd_deg), vector, math.pi)
    assert mean == pytest.approx(samples.mean(axis=0), abs=0.01)
    assert covariance == pytest.approx(np.cov(samples.T), rel=0.05, abs=0.0002 + 0.00003 * sd_deg)


def test_the_length_pins_a_known_direction_and_leaves_a_vague_one_free():
    def radial_sd(sd_m):
        estimate = float_solution.with_length(Estimate(np.array([1.0, 0, 0]), sd_m**2 * np.eye(3)), 0.92)
        return math.sqrt(estimate.covariance[0, 0])

    assert radial_sd(0.03) < 0.006
    assert radial_sd(1.0) > 0.5


def test_the_ambiguity_function_is_one_at_the_truth_and_low_a_cycle_away():
    double = DoubleDifferences(epoch(0))
    integers = 1000.0 * np.arange(9)
    right, wrong = validation.fixed(double, integers), validation.fixed(double, integers + (np.arange(9) == 3))
    assert right.ambiguity_function() > 0.98 and right.is_valid(0.92) and not right.is_valid(0.85)
    assert wrong.ambiguity_function() < 0.8 and not wrong.is_valid(math.hypot(*wrong.fit.vector))


def test_a_prior_fixes_six_satellites_at_once_where_the_standard_method_cannot():
    def right(resolver):
        aid = prior(turned(3) @ EAST)
        return sum(is_right(resolver.solve(epoch(time, seen=range(6), code_sd=0.6), aid)) for time in range(40))

    assert right(StandardResolver(rig(single_epoch=True))) < 15
    assert right(PaperResolver(rig(single_epoch=True))) >= 38


@pytest.mark.parametrize("bands", [(L1,), (L1, L2)])
def test_step_two_leaves_out_a_satellite_that_is_half_a_cycle_off(bands):
    spoilt = epoch(0, jumps={4: 0.5}, bands=bands)
    assert PaperResolver(rig(), last_step=1).solve(spoilt, prior()).status == Status.FLOAT
    solution = PaperResolver(rig(), last_step=2).solve(spoilt, prior())
    assert is_right(solution)
    assert set(spoilt.satellite[np.isnan(solution.residual_m)]) == {4}


def test_step_three_rejects_an_accepted_fix_of_the_wrong_length():
    short, aid = rig(length_m=0.88), prior(np.array([0.88, 0, 0]))
    assert is_right(PaperResolver(short, last_step=2).solve(epoch(0, bands=(L1, L2)), aid))
    assert PaperResolver(short).solve(epoch(0, bands=(L1, L2)), aid).reason == Reason.LENGTH_DOES_NOT_FIT


def test_step_three_finds_fixes_that_the_ratio_test_does_not():
    def fixes(last_step):
        resolver = PaperResolver(rig(single_epoch=True), last_step)
        solutions = [resolver.solve(epoch(time, seen=range(6), code_sd=0.5), None) for time in range(40)]
        return {time for time, solution in enumerate(solutions) if is_right(solution)}

    assert fixes(3) > fixes(2)


@pytest.mark.parametrize("single_epoch", [False, True])
def test_the_integers_are_held_after_ten_equal_epochs_and_never_in_single_epochs(single_epoch):
    resolver = PaperResolver(rig(single_epoch))
    solutions = [resolver.solve(epoch(time), prior()) for time in range(12)]
    assert all(map(is_right, solutions))
    assert [solution.held for solution in solutions] == [False] * 10 + [not single_epoch] * 2


def test_a_held_fix_outlives_its_reference_satellite_and_takes_in_a_new_one():
    solution = holding(seen=range(7)).solve(epoch(12, seen=range(1, 9)), prior(turn=np.eye(3)))
    assert is_right(solution) and solution.held and solution.slips == 0
    assert np.isfinite(solution.residual_m).all()


@pytest.mark.parametrize("with_gyro", [True, False])
@pytest.mark.parametrize("jumps", [{3: 1}, {0: -2}, {2: 0.5}], ids=["one cycle", "the reference", "half a cycle"])
def test_one_slip_in_a_fast_turn_is_found_and_the_fix_is_kept(jumps, with_gyro):
    vector = turned(60) @ EAST
    solution = holding().solve(epoch(12, vector, jumps=jumps), prior(vector, turn=turned(60)) if with_gyro else None)
    assert solution.slips == 1 and solution.held and is_right(solution, vector)


def test_only_the_gyro_shows_a_slip_among_four_satellites():
    def slips(aid):
        return holding().solve(epoch(12, seen=[0, 4, 6, 8], jumps={4: 1}), aid).slips

    assert (slips(prior(turn=np.eye(3))), slips(None)) == (1, 0)


@pytest.mark.parametrize(("jumps", "held"), [({1: 1, 5: -1}, True), ({1: 1, 5: -1, 7: 3}, False)])
def test_three_slips_reset_everything_and_two_do_not(jumps, held):
    solution = holding().solve(epoch(12, jumps=jumps), prior(turn=np.eye(3)))
    assert (solution.slips, solution.held) == (len(jumps), held)
    assert is_right(solution)


def test_flagged_phases_and_missing_codes_do_no_harm():
    flagged = epoch(12, jumps={1: 5, 2: 0.5, 3: 7, 4: 2})
    flagged.lost_lock[[1, 3, 4]] = flagged.half_cycle[2] = True
    flagged.code_m[[0, 6]] = np.nan
    solution = holding().solve(flagged, prior(turn=np.eye(3)))
    assert is_right(solution) and np.isnan(solution.residual_m).nonzero()[0].tolist() == [2]


def test_an_epoch_with_no_usable_phase_or_three_satellites_says_so():
    doubtful = epoch(12)
    doubtful.half_cycle[:] = True
    resolver = holding()
    assert resolver.solve(doubtful, None).reason == Reason.PHASE_UNUSABLE
    assert resolver.solve(epoch(13, seen=range(3), bands=(L1, L2)), None).reason == Reason.TOO_FEW_SATELLITES
    assert is_right(resolver.solve(epoch(14), prior()))


def test_a_wrong_heading_from_earlier_fixes_does_not_confirm_itself():
    wrong = turned(40) @ EAST
    resolver = PaperResolver(rig())
    solutions = [resolver.solve(epoch(time), prior(wrong, 0.05, np.eye(3), from_fixes=True)) for time in range(20)]
    assert all(is_right(solution) or solution.status != Status.FIXED for solution in solutions)
    assert is_right(solutions[-1])


def test_a_held_wrong_fix_is_overruled_once_the_unaided_solution_can_tell():
    # Five satellites fit a second baseline, and a wrong prior picks it. Then a second band is tracked.
    def held_wrongly(degrees):
        resolver, aid = PaperResolver(rig()), prior(turned(degrees) @ EAST, turn=np.eye(3))
        for time in range(12):
            differences = epoch(time / 10, seen=[0, 1, 2, 4, 5])
            differences.code_m[:] = np.nan
            if is_right(solution := resolver.solve(differences, aid)) or solution.status != Status.FIXED:
                return None
        return (resolver, aid) if solution.held else None

    resolver, aid = next(filter(None, map(held_wrongly, range(20, 340, 3))))
    solutions = [resolver.solve(epoch(time / 10, seen=[0, 1, 2, 4, 5], bands=(L1, L2)), aid) for time in range(12, 40)]
    assert solutions[0].status == Status.FIXED and any(solution.overrules_prior for solution in solutions)
    assert is_right(solutions[-1])

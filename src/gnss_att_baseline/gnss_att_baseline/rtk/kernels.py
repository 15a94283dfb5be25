"""The loops of RTK, from the signals to the integer search, compiled when this module is imported."""

import math

import numpy as np

from gnss_att_common.arrays import Array
from gnss_att_common.compiled import kernel
from gnss_att_common.geodesy import EARTH_RATE_RAD_S, SPEED_OF_LIGHT_M_S
from gnss_att_common.records import HALF_CYCLE, LOST_LOCK

_CHECKED_GAP_S = 15.0  # beyond this, the ionosphere and the satellite's clock may move a phase by a quarter cycle
_STEADY_CYCLES, _SLIPPED_CYCLES = 0.25, 0.4
_BREAK_GAP_S = 5.5
_FEWEST_WITNESSES = 4
# What is kept of a base's phase. Its cycles are less the model, the base's clock and the sum of its mended slips.
NEVER_SEEN = np.array([-math.inf, 0, 0, 0, 0, 0, 0])
_TIME, _TOE, _CYCLES, _MENDED, _FLAGGED_ARC, _ARC, _HALF = range(len(NEVER_SEEN))
_CODE_OUTLIER_SD, _PHASE_OUTLIER_SD = 3.0, 3.7
_REACH_SD = 4.5
_PRUNED = math.exp(-14.0)  # of the best hypothesis's weight


@kernel(
    "Tuple((i8[::1], b1[::1], i8[::1], i8))(i8[::1], f8[::1], i8[::1], i8[::1], b1[::1], i8[::1], i8)",
)
def number_arcs(
    key: Array, phase: Array, flags: Array, last_key: Array, last_half: Array, last_arc: Array, count: int
) -> tuple[Array, Array, Array, int]:
    """The keys, which are sorted, with each one's half-cycle flag and arc, and the count of arcs so far."""
    half, arc, old = np.zeros(len(key), np.bool_), np.zeros(len(key), np.int64), 0
    for row in range(len(key)):
        half[row] = flags[row] & HALF_CYCLE != 0
        while old < len(last_key) and last_key[old] < key[row]:
            old += 1
        if math.isfinite(phase[row]):
            is_same = old < len(last_key) and last_key[old] == key[row] and last_half[old] == half[row]
            if is_same and last_arc[old] and not flags[row] & LOST_LOCK:
                arc[row] = last_arc[old]
            else:
                arc[row] = count = count + 1
    return key, half, arc, count


@kernel("Tuple((f8[::1], f8[:, ::1], f8[::1]))(f8[:, :, ::1], i8[::1], i8[::1], f8[::1], f8, f8[::1], f8[:, :])")
def modelled_ranges(
    polynomials: Array, satellite: Array, key: Array, code_m: Array, time_s: float, place: Array, axes: Array
) -> tuple[Array, Array, Array]:
    """Each satellite's range less its clock, its direction in `axes` and its elevation, when its first code left it.

    `polynomials` are in `time_s`, with the highest power first, for each satellite's x, y, z and clock.
    """
    count = len(satellite)
    range_m, direction, elevation, state, row = np.empty(count), np.zeros((count, 3)), np.empty(count), np.zeros(4), 0
    for one in range(count):
        while row < len(key) - 1 and key[row] >> 16 < satellite[one]:
            row += 1
        state[3] = 0.0
        for _ in range(2):
            sent_s = time_s - code_m[row] / SPEED_OF_LIGHT_M_S - state[3]
            for axis in range(4):
                state[axis] = 0.0
                for power in range(len(polynomials)):
                    state[axis] = state[axis] * sent_s + polynomials[power, one, axis]
        distance_m = math.sqrt((state[0] - place[0]) ** 2 + (state[1] - place[1]) ** 2 + (state[2] - place[2]) ** 2)
        turn_m = (state[0] * place[1] - state[1] * place[0]) * EARTH_RATE_RAD_S / SPEED_OF_LIGHT_M_S
        range_m[one] = distance_m + turn_m - SPEED_OF_LIGHT_M_S * state[3]
        for axis in range(3):
            for local in range(3):
                direction[one, local] += (state[axis] - place[axis]) / distance_m * axes[axis, local]
        elevation[one] = math.asin(min(max(direction[one, 2], 0.0), 1.0))
    return range_m, direction, elevation


@kernel("Tuple((b1, i8))(f8[:, ::1], i8[::1], f8, f8[::1], f8[::1], f8[::1], b1[::1], i8[::1], i8)")
def mend_arcs(
    kept: Array,
    slot: Array,
    time: float,
    toe: Array,
    wavelength_m: Array,
    phase_m: Array,
    half: Array,
    arc: Array,
    count: int,
) -> tuple[bool, int]:
    """Takes whole-cycle slips off a base's `phase_m`, renumbers `arc` and updates each signal's `slot` of `kept`.

    The change that a carrier's phases share is the clock's. Returns whether most phases jumped by no whole cycles,
    and the count of arcs so far.
    """
    size, latest, unsteady, all_checked = len(slot), -math.inf, 0, 0
    cycles, clock, whole = np.zeros(size), np.zeros(size), np.zeros(size)
    continuous, waiting, witnesses = np.zeros(size, np.bool_), np.zeros(size, np.bool_), np.empty(size, np.int64)
    change, misfit = np.zeros(size), np.zeros(size)
    for row in range(size):
        if arc[row]:
            last = kept[slot[row]]
            cycles[row], latest = phase_m[row] / wavelength_m[row] - last[_MENDED], max(latest, last[_TIME])
            change[row], continuous[row] = cycles[row] - last[_CYCLES], last[_FLAGGED_ARC] == arc[row]
            waiting[row] = time - last[_TIME] <= _CHECKED_GAP_S and last[_TOE] == toe[row]
    for first in range(size):
        if not waiting[first]:
            continue
        checked = 0
        for row in range(first, size):
            if waiting[row] and wavelength_m[row] == wavelength_m[first]:
                witnesses[checked], waiting[row] = row, False
                checked += 1
        rows, median, cosine, sine, steady = witnesses[:checked], math.inf, 0.0, 0.0, 0
        for row in rows:
            up_to = 0
            for other in rows:
                up_to += change[other] <= change[row]
            if up_to > checked // 2:
                median = min(median, change[row])
        for row in rows:
            cosine += math.cos(math.tau * (change[row] - median))
            sine += math.sin(math.tau * (change[row] - median))
        common = median + math.atan2(sine, cosine) / math.tau
        for row in range(size):
            if wavelength_m[row] == wavelength_m[first]:
                clock[row] = common
        for row in rows:
            misfit[row] = abs(change[row] - common - np.rint(change[row] - common))
            unsteady += misfit[row] > _STEADY_CYCLES / 2
            steady += misfit[row] < _STEADY_CYCLES and kept[slot[row], _HALF] == half[row]
        all_checked += checked
        if steady >= max(_FEWEST_WITNESSES, 0.7 * checked):
            for row in rows:
                jump = np.rint(change[row] - common)
                if misfit[row] < _STEADY_CYCLES and kept[slot[row], _HALF] == half[row]:
                    continuous[row], whole[row] = True, jump
                elif jump or misfit[row] >= _SLIPPED_CYCLES:
                    continuous[row] = False
    for row in range(size):
        if arc[row]:
            last = kept[slot[row]]
            if not continuous[row]:
                last[_ARC] = count = count + 1
            last[_TIME], last[_TOE], last[_CYCLES] = time, toe[row], cycles[row] - whole[row] - clock[row]
            last[_MENDED], last[_FLAGGED_ARC], last[_HALF] = last[_MENDED] + whole[row], arc[row], half[row]
            arc[row] = int(last[_ARC])
            phase_m[row] -= last[_MENDED] * wavelength_m[row]
    return all_checked >= _FEWEST_WITNESSES and unsteady > all_checked / 2 and time - latest < _BREAK_GAP_S, count


@kernel("f8[::1](f8[::1], i8[:, ::1], f8[:, ::1], i8[::1], f8[::1], f8[:], f8[:], i8[:], b1[::1])")
def innovations(
    value_m: Array,
    columns: Array,
    factors: Array,
    group: Array,
    mean: Array,
    offset_m: Array,
    wavelength_m: Array,
    ambiguity: Array,
    born: Array,
) -> Array:
    """Each row less its states and its group's median, as the clock. Groups are contiguous, and phases come last.

    A phase that is `born` counts in no median unless all are, and its ambiguity is set to leave it nothing.
    """
    innovation, codes, start = value_m.copy(), len(value_m) - len(born), 0
    counted = np.ones(len(value_m), np.bool_)
    for row in range(len(value_m)):
        for term in range(columns.shape[1]):
            innovation[row] -= factors[row, term] * mean[columns[row, term]]
        if row >= codes:
            innovation[row] -= offset_m[ambiguity[row - codes]]
            counted[row] = not born[row - codes]
    for end in range(1, len(value_m) + 1):
        if end == len(value_m) or group[end] != group[start]:
            any_counted, least, median = counted[start:end].any(), np.inf, math.nan
            for row in range(start, end):
                spread = 0.0
                for other in range(start, end):
                    spread += abs(innovation[other] - innovation[row]) * (counted[other] or not any_counted)
                if spread < least:
                    least, median = spread, innovation[row]
            for row in range(start, end):
                innovation[row] -= median
            start = end
    for phase in range(len(born)):
        if born[phase]:
            state = ambiguity[phase]
            total_m = mean[state] + innovation[codes + phase]
            whole_m = np.rint(total_m / wavelength_m[state]) * wavelength_m[state]
            offset_m[state] += whole_m
            mean[state], innovation[codes + phase] = total_m - whole_m, 0.0
    return innovation


@kernel("void(f8[:, :], f8[:, ::1])", fastmath={"contract"}, error_model="numpy")
def substitute(lower: Array, values: Array) -> None:
    """B ← L⁻¹ B, for a lower triangular L."""
    for row in range(len(lower)):
        target, scale = values[row], 1 / lower[row, row]
        for earlier in range(row):
            factor, source = lower[row, earlier], values[earlier]
            for column in range(len(target)):
                target[column] -= factor * source[column]
        for column in range(len(target)):
            target[column] *= scale


@kernel(fastmath={"reassoc", "contract"})
def _upper_times(upper: Array, vector: Array) -> Array:
    """The product of an upper triangular matrix and a vector."""
    product = np.empty(len(upper))
    for row in range(len(upper)):
        ours, theirs, total = upper[row, row:], vector[row:], 0.0
        for column in range(len(ours)):
            total += ours[column] * theirs[column]
        product[row] = total
    return product


@kernel("f8[::1](f8[:, ::1], f8[::1], i8, f8[::1])")
def outlier_sizes(whitener_t: Array, innovation: Array, codes: int, slip_m: Array) -> Array:
    """The error of each row that fails Baarda's w-test, the worst being removed first; 0 for the others.

    An error over `slip_m` in a phase is a slip. Where another phase would explain it about as well, that fails too.
    """
    size = len(innovation)
    whitened, precision = np.zeros(size), np.zeros(size)
    limit, size_m, removed = np.empty(size), np.zeros(size), np.empty((size, size))
    for row in range(size):
        limit[row] = (_CODE_OUTLIER_SD if row < codes else _PHASE_OUTLIER_SD) ** 2
        for column in range(row, size):
            precision[row] += whitener_t[row, column] ** 2
            whitened[column] += innovation[row] * whitener_t[row, column]
    pull = _upper_times(whitener_t, whitened)
    for count in range(size):
        worst, largest = -1, 0.0
        for row in range(size):
            if pull[row] ** 2 / precision[row] > max(limit[row], largest):
                worst, largest = row, pull[row] ** 2 / precision[row]
        if worst < 0:
            break
        shared, root = _upper_times(whitener_t, whitener_t[worst]), math.sqrt(precision[worst])
        size_m[worst], limit[worst], step = abs(pull[worst] / precision[worst]), math.inf, pull[worst] / root
        is_slip = worst >= codes and size_m[worst] > slip_m[worst]
        for row in range(size):
            for earlier in range(count):
                shared[row] -= removed[earlier, worst] * removed[earlier, row]
            removed[count, row] = share = shared[row] / root
            test, before_m = pull[row] ** 2 / precision[row], abs(pull[row] / precision[row])
            pull[row], precision[row] = pull[row] - share * step, max(precision[row] - share * share, 1e-9)
            is_rival = test > max(largest - 8, limit[row]) and pull[row] ** 2 / precision[row] < test / 4
            if is_slip and row >= codes and is_rival:
                size_m[row] = before_m
    return size_m


@kernel("f8[:, ::1](i8[:], b1[::1], f8[:], f8[:], f8[:], f8[:], f8[::1])")
def scale_sums(
    kind: Array, seen: Array, mean: Array, variance: Array, shape: Array, prior: Array, largest: Array
) -> Array:
    """For each kind whose `largest` term is not 0, Σ x̂²/shape and Σ (1 - P/P₀) over its states that are `seen`."""
    sums = np.zeros((len(largest), 2))
    for state in range(len(kind)):
        if seen[state] and largest[kind[state]]:
            sums[kind[state], 0] += min(mean[state] ** 2 / shape[state], largest[kind[state]])
            sums[kind[state], 1] += 1 - variance[state] / prior[state]
    return sums


@kernel("UniTuple(i8[::1], 2)(f8[:, ::1], i8[::1], i8[::1], i8[:], f8[:], b1[:], f8)")
def pivots(
    covariance: Array, arcs: Array, current: Array, group: Array, wavelength_m: Array, half: Array, widest: float
) -> tuple[Array, Array]:
    """The states of each double difference among `arcs`, sorted by group, whose σ is under `widest` cycles.

    A group's pivot is the arc that the `current` ones are nearest to: one of them, with no doubt of its half cycle.
    """
    is_current, count, start = np.zeros(len(group), np.bool_), 0, 0
    for state in current:
        is_current[state] = True
    own, pivot = np.empty(len(arcs), np.int64), np.empty(len(arcs), np.int64)
    for end in range(1, len(arcs) + 1):
        if end < len(arcs) and group[arcs[end]] == group[arcs[start]]:
            continue
        members, best, least, square_m2 = arcs[start:end], arcs[start], math.inf, wavelength_m[arcs[start]] ** 2
        for one in members:
            cost = 1e3 * half[one] + 1e4 * (not is_current[one])
            for other in members:
                if is_current[other] and other != one:
                    spread = covariance[one, one] + covariance[other, other] - 2 * covariance[one, other]
                    cost += math.log(abs(spread) / square_m2 + 1e-9)
            if cost < least:
                best, least = one, cost
        for one in members:
            spread = covariance[one, one] + covariance[best, best] - 2 * covariance[one, best]
            if one != best and spread < widest * widest * square_m2:
                own[count], pivot[count] = one, best
                count += 1
        start = end
    return own[:count], pivot[:count]


@kernel("UniTuple(f8[:, ::1], 2)(f8[:, ::1], i8[::1], i8[::1], f8[::1])")
def difference(covariance: Array, own: Array, pivot: Array, per_m: Array) -> tuple[Array, Array]:
    """D P and D P Dᵀ, for the D whose rows are `per_m` times the state `own` less the state `pivot`."""
    cross, square = np.empty((len(own), len(covariance))), np.empty((len(own), len(own)))
    for row in range(len(own)):
        ours, theirs, target = covariance[own[row]], covariance[pivot[row]], cross[row]
        for column in range(len(covariance)):
            target[column] = (ours[column] - theirs[column]) * per_m[row]
        for other in range(len(own)):
            square[row, other] = (target[own[other]] - target[pivot[other]]) * per_m[other]
    return cross, square


@kernel("Tuple((f8[:, ::1], f8[:, ::1]))(f8[:, ::1], i8[:, ::1], f8[:, ::1], i8[::1], f8)")
def project(
    covariance: Array, columns: Array, factors: Array, clock: Array, clock_variance: float
) -> tuple[Array, Array]:
    """H P and H P Hᵀ, for an H whose rows have `factors` in `columns`. Rows of one `clock` share a free offset."""
    count, size = len(columns), len(covariance)
    cross, square = np.zeros((count, size)), np.zeros((count, count))
    for row in range(count):
        for term in range(columns.shape[1]):
            factor, source, target = factors[row, term], covariance[columns[row, term]], cross[row]
            if factor != 0:
                for column in range(size):
                    target[column] += factor * source[column]
        for other in range(row + 1):
            total = clock_variance if clock[row] == clock[other] else 0.0
            for term in range(columns.shape[1]):
                total += factors[other, term] * cross[row, columns[other, term]]
            square[row, other] = square[other, row] = total
    return cross, square


@kernel("void(f8[:, ::1], f8[::1], f8[::1])")
def propagate(covariance: Array, decay: Array, added: Array) -> None:
    """P ← Φ P Φ + Q in place, for diagonal Φ and Q."""
    for row in range(len(decay)):
        for column in range(len(decay)):
            covariance[row, column] *= decay[row] * decay[column]
        covariance[row, row] += added[row]


@kernel(
    "Tuple((f8[:, ::1], f8[::1], f8, f8[::1]))"
    "(f8[::1], f8[:, ::1], f8[::1], f8[::1], f8[::1], b1[::1], f8[:, ::1], i8, f8, i8)",
)
def beam_search(
    floats: Array,
    lower: Array,
    variance: Array,
    half: Array,
    strays: Array,
    branches: Array,
    moves: Array,
    placed: int,
    doubt: float,
    width: int,
) -> tuple[Array, Array, float, Array]:
    """The likeliest hypotheses, one ambiguity at a time, for a covariance L D Lᵀ.

    Each ambiguity is an integer, half a cycle off with probability `half`, or anything with probability `strays`.
    Where `branches` is false its choices are merged into their mean. `moves` has the change of position for a cycle of
    each, in units of what counts as the same place, and the first `placed` of them settle that place.

    Returns each hypothesis's conditional innovations and its weight, the weight that is in doubt, and the variance that
    the merges left in the best hypothesis's innovations. In doubt are the pruned hypotheses of other places, and with
    the prior `doubt` that the ambiguities after the first `placed` are no integers.
    """
    size, most = len(floats), 12 * width + 256
    steps, fresh = np.zeros((size, width)), np.zeros((size, width))  # a column for each hypothesis
    centres, origins = np.empty(width), np.empty(width, np.uint32)
    places, fresh_places = np.zeros((width, 3)), np.zeros((width, 3))
    weight, count, pruned, unplaced = np.ones(width), 1, 0.0, 1.0
    parents, spreads = np.empty((size, width), np.int64), np.empty((size, width))
    parent, child_weight, child_step, child_spread = (
        np.empty(most, np.int64),
        np.empty(most),
        np.empty(most),
        np.empty(most),
    )
    for level in range(size):
        sd, stray = math.sqrt(variance[level]), strays[level]
        if level <= placed:
            unplaced = max(unplaced, weight[:count].sum())
        leader = int(weight[:count].argmax())
        reach, children, top = min(max(_REACH_SD * sd, 0.26), 40.0), 0, 0.0
        centres[:count] = floats[level]
        for earlier in range(level):
            link, row = lower[level, earlier], steps[earlier]
            for one in range(count):
                centres[one] += link * row[one]
        for one in range(count):
            if children + 170 > most:
                pruned += weight[one]
                continue
            centre = centres[one]
            first = best = children
            for halves in range(math.ceil(2 * (centre - reach)), math.floor(2 * (centre + reach)) + 1):
                step = halves / 2 - centre
                share = (1 - stray) * (half[level] if halves & 1 else 1 - half[level])
                density = share * math.exp(-step * step / (2 * variance[level])) / (sd * math.sqrt(math.tau))
                if children > first and weight[one] * density < top * _PRUNED:
                    continue
                parent[children], child_weight[children] = one, density
                child_step[children], child_spread[children] = step, 0.0
                if density > child_weight[best]:
                    best = children
                children += 1
            low, high = (best, best + 1) if branches[level] else (first, children)
            total, mean, square = stray, 0.0, stray * variance[level]
            for child in range(low, high):
                total += child_weight[child]
                mean += child_weight[child] * child_step[child]
                square += child_weight[child] * child_step[child] ** 2
            if not branches[level] or child_weight[best] < 2 * stray and sd < 0.3:
                child_step[low], child_spread[low] = mean / total, square / total - (mean / total) ** 2
            child_weight[low] = total
            if not branches[level]:
                children = first + 1
            for child in range(first, children):
                child_weight[child] *= weight[one]
                top = max(top, child_weight[child])
        floor = top * _PRUNED
        if children > width:  # a histogram of the logarithms finds the cut without a sort
            histogram, held = np.zeros(281, np.int64), 0
            for child in range(children):
                if child_weight[child] > floor:
                    histogram[min(int(20 * math.log(top / child_weight[child])), 280)] += 1
            for index in range(281):
                held += histogram[index]
                if held > width:
                    floor = top * math.exp(-max(index, 1) / 20)
                    break
        count = 0
        for child in range(children):
            if child_weight[child] > floor and count < width:
                origins[count] = parent[child]
                for axis in range(3):
                    fresh_places[count, axis] = places[parent[child], axis] + child_step[child] * moves[level, axis]
                fresh[level, count], weight[count] = child_step[child], child_weight[child]
                parents[level, count], spreads[level, count] = parent[child], child_spread[child]
                count += 1
            else:
                apart = 0.0
                for axis in range(3):
                    apart += (places[parent[child], axis] - places[leader, axis]) ** 2
                if level < placed or apart > 1:
                    pruned += child_weight[child]
        for earlier in range(level):
            row, fresh_row = steps[earlier], fresh[earlier]
            for one in range(count):
                fresh_row[one] = row[origins[one]]
        steps, fresh, places, fresh_places = fresh, steps, fresh_places, places
    left, one = np.empty(size), int(weight[:count].argmax())
    for level in range(size - 1, -1, -1):
        left[level], one = spreads[level, one], parents[level, one]
    return steps[:, :count].T.copy(), weight[:count].copy(), pruned + doubt * unplaced, left

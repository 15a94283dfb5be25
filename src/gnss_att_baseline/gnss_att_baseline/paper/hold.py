"""Holding the integers once ten epochs in a row have given the same (Eling et al. 2015, section 2.4)."""

import numpy as np

from gnss_att_baseline.paper.double_differences import DoubleDifferences
from gnss_att_baseline.paper.validation import Fix, fixed
from gnss_att_common.arrays import Array

_EQUAL_EPOCHS = 10
_JOINING_CYCLES = 0.15  # a new signal joins a held fix when its phase is this near to an integer


class Hold:
    def __init__(self) -> None:
        self._integers: dict[int, float] = {}
        self._equal_epochs = 0

    def _known(self, epoch: DoubleDifferences, slipped: Array) -> Array:
        integers = np.array([self._integers.get(key, np.nan) for key in epoch.single.key.tolist()])
        return np.where(epoch.usable & ~slipped, integers, np.nan)

    def fix(self, epoch: DoubleDifferences, slipped: Array, length_m: float) -> Fix | None:
        """The epoch's fix with the held integers, if there are any and they still pass step (iii)."""
        if self._equal_epochs < _EQUAL_EPOCHS:
            return None
        fix = fixed(epoch, self._known(epoch, slipped))
        can_widen = fix.redundancy >= 1 and (fix.used != epoch.usable).any()
        if can_widen and (wider := _with_new_signals(fix)).is_valid(length_m):
            return wider
        if fix.is_valid(length_m):
            return fix
        self._equal_epochs = 0
        return None

    def note(self, fix: Fix | None, slipped: Array) -> None:
        """Counts an epoch. Two sets are equal when their double differences are, on the signals that they share."""
        if fix is None:
            self._integers, self._equal_epochs = {}, 0
            return
        single, change = fix.epoch.single, fix.integers - self._known(fix.epoch, slipped)
        shared = np.isfinite(change)
        steps = np.diff(change[shared])[np.diff(single.group[shared]) == 0]
        self._equal_epochs = self._equal_epochs + 1 if len(steps) >= 3 and not steps.any() else 1
        self._integers = dict(zip(single.key.tolist(), fix.integers.tolist(), strict=True))


def _with_new_signals(fix: Fix) -> Fix:
    single, integers = fix.epoch.single, fix.integers.copy()
    cycles = (single.phase_m + single.direction @ fix.fit.vector) / single.wavelength_m
    for group in set(single.group[fix.epoch.usable & ~fix.used].tolist()):
        members = fix.epoch.usable & (single.group == group)
        held = members & fix.used
        bias = (cycles - integers)[held].mean() if held.any() else cycles[np.argmax(members * single.direction[:, 2])]
        nearest = np.rint(cycles - bias)
        joining = members & ~held & (np.abs(cycles - bias - nearest) < _JOINING_CYCLES)
        integers[joining] = nearest[joining]
    return fixed(fix.epoch, integers)

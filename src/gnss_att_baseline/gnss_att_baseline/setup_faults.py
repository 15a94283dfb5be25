"""Mistakes in the receivers' set-up that no sky can mend, and that would otherwise look like a bad sky.

If B's time tags are off by τ, the two epochs that are paired were measured τ apart. Each single difference of code then
holds the satellite's range rate times τ, which is hundreds of metres for each second.
"""

import math
from statistics import median  # NumPy's would import its masked arrays in flight

import numpy as np

from gnss_att_baseline.problem import Differences
from gnss_att_common.arrays import Array
from gnss_att_common.records import Notice, Observations, Reason

# The warning's code and the remedy.
ADVICE = {
    Reason.SAME_OBSERVATIONS: ("same_observations", "give each antenna its own receiver's file, port or topic"),
    Reason.A_HAS_NO_PHASE: ("no_phase", "switch on receiver A's carrier phase, or convert its log with the phase"),
    Reason.B_HAS_NO_PHASE: ("no_phase", "switch on receiver B's carrier phase, or convert its log with the phase"),
    Reason.TIME_TAGS_DISAGREE: ("time_tags", "give each epoch the GPS time at which its receiver measured it"),
}
_PATIENCE_S = 10.0  # a receiver that has just started gives ranges before phases
_ROUNDING_M = 0.002  # two receivers' codes differ by a hundred times this
_FEWEST_SIGNALS = 5


class SetupCheck:
    def __init__(self, length_m: float) -> None:
        self._largest_code_m = 2 * length_m + 3.0  # what the baseline and multipath can put into a difference
        self._ever_differed = False
        self._had_phase: set[str] = set()
        self._suspected: dict[Reason, tuple[float, str]] = {}  # since when, and what was seen
        self._warned: set[Reason] = set()

    def of_epochs(self, a: Observations, b: Observations) -> Reason | None:
        """A receiver that has had phases and loses them all is not set up wrongly."""
        found = None
        for epoch, reason in ((b, Reason.B_HAS_NO_PHASE), (a, Reason.A_HAS_NO_PHASE)):
            if epoch.antenna in self._had_phase:
                continue
            if np.isfinite(epoch.phase_cycles).any():
                self._had_phase.add(epoch.antenna)
                self._suspected.pop(reason, None)
            elif np.isfinite(epoch.pseudorange_m).sum() >= _FEWEST_SIGNALS:
                seen = f"receiver {epoch.antenna.upper()} gives ranges but no carrier phase"
                found = self._suspect(reason, a.receiver_time, seen)
        return found

    def of_differences(self, differences: Differences, range_rate_m_s: Array) -> Reason | None:
        """Data that becomes the same only later is a spoofer's work."""
        is_sound = self._ever_differed and not self._suspected
        if is_sound and 2 * np.count_nonzero(np.abs(differences.code_m) > self._largest_code_m) < _FEWEST_SIGNALS:
            return None
        ranged = np.isfinite(differences.code_m)
        code_m, range_rate_m_s = differences.code_m[ranged], range_rate_m_s[ranged]
        if len(code_m) < _FEWEST_SIGNALS:
            return None
        size_m = np.abs(code_m)
        self._ever_differed |= bool(size_m.max() > _ROUNDING_M)
        if not self._ever_differed:
            return self._suspect(Reason.SAME_OBSERVATIONS, differences.time, "A and B are the same observations")
        if 2 * np.count_nonzero(size_m > self._largest_code_m) >= len(code_m):
            lag_s, clock_m = np.polyfit(range_rate_m_s, code_m, 1)
            if median(np.abs(code_m - clock_m - lag_s * range_rate_m_s)) < 0.1 * median(size_m):
                seen = f"B's time tags are {abs(lag_s):.2f} s {'behind' if lag_s > 0 else 'ahead of'} A's"
                return self._suspect(Reason.TIME_TAGS_DISAGREE, differences.time, seen)
        self._suspected.clear()
        return None

    def _suspect(self, reason: Reason, time: float, seen: str) -> Reason:
        self._suspected.setdefault(reason, (time, seen))
        return reason

    def notices(self, time: float = math.inf) -> list[Notice]:
        """One for each fault that has lasted until this time. With no time, the input has ended."""
        notices = []
        for reason, (since, seen) in self._suspected.items():
            if time - since >= _PATIENCE_S and reason not in self._warned:
                self._warned.add(reason)
                code, remedy = ADVICE[reason]
                notices.append(Notice(code, f"{seen}, so there is no GNSS heading: {remedy}"))
        return notices

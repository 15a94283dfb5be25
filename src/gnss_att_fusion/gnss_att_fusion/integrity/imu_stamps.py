"""Tells lost IMU samples from a step of their clock, and takes such a step out of the stamps.

Across lost samples the values jump, and across a step they run on. In calm motion or strong vibration the two look
alike, and the filter is told that the clock offset may have changed by the gap's length. If the receivers' stamps
turn out to have stepped too, it was the host's clock, and the step is put back.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from gnss_att_common.records import Baseline
from gnss_att_fusion.core.inertial import Three
from gnss_att_fusion.core.reporter import Reporter

LONGEST_GAP_S = 1.0  # the filter bridges a shorter one, and aligns anew after a longer one
_GAP_INTERVALS = 4.5
_SHORTEST_GAP_S = 0.03  # host stamps jitter by this much
_RARE_S = 20.0  # breaks that come more often are a poor link, and not a clock
_HOST_STEP_S = 0.04
_BACKLOG_S, _SETTLING_S = 0.2, 10.0
_VERDICT_S = 2.5  # an epoch shows within this time whether the host's clock has stepped


class Sample(NamedTuple):
    """A sound IMU sample in body axes."""

    time: float  # its stamp plus `shift_s`
    rate: Three
    force: Three
    gap_s: float = 0.0  # the time since the sample before, if some are missing; negative if the clock went back
    rate_doubt: float = 0.0  # how wrong a saturated reading may be
    force_doubt: float = 0.0
    step_doubt_s: float = 0.0  # by how much the clock may have stepped here, unknown to `shift_s`
    shift_s: float = 0.0


class _Break(NamedTuple):
    time: float
    size_s: float
    shifted: bool
    code: str
    message: str


class ImuStamps:
    def __init__(self, recent: deque[list[float]], reporter: Reporter) -> None:
        """`recent` holds a row for each of the last samples: any time, and then its six values."""
        self.interval_s = 0.05  # the usual one, learnt from the stamps
        self.shift_s = 0.0  # added to the stamps
        self._recent, self._reporter = recent, reporter
        self._time = math.nan
        self._count = 0
        self._held: list[Sample] = []
        self._break: _Break | None = None  # the last one
        self._is_reported = True
        self._host_ahead_s = self._suspected_ahead_s = math.nan  # the stamps of the epochs less their GPS time
        self._first_gps_time = math.nan

    def in_step(self, sample: Sample) -> list[Sample]:
        if self.shift_s:
            sample = sample._replace(time=sample.time + self.shift_s, shift_s=self.shift_s)
        time = sample.time
        interval = time - self._time
        if 0.0 < interval < _GAP_INTERVALS * self.interval_s or 0.0 < interval < _SHORTEST_GAP_S:
            if self._held:
                self._drop_held()
            self._count += 1
            self.interval_s += (interval - self.interval_s) / (self._count if self._count < 20 else 20)
        elif not math.isnan(interval):
            return self._out_of_step(sample)
        self._time = time
        if not self._is_reported and self._break and not 0 <= time - self._break.time < _VERDICT_S:
            self.report()
        return [sample]

    def host_stepped(self, epoch: Baseline) -> bool:
        """Whether the clock that stamps every sensor has just stepped, as the epoch's own GPS time shows."""
        ahead_s = epoch.time - epoch.gps_time
        if math.isnan(self._host_ahead_s):
            self._first_gps_time = epoch.gps_time
        step_s, suspected_s = ahead_s - self._host_ahead_s, self._suspected_ahead_s
        self._suspected_ahead_s = math.nan
        if not abs(step_s) > _HOST_STEP_S:
            self._host_ahead_s = ahead_s if math.isfinite(ahead_s) else self._host_ahead_s
            return False
        last = self._break
        matches = last is not None and not self._is_reported and abs(last.size_s - step_s) < 0.03 + 0.2 * abs(step_s)
        if not matches and not abs(ahead_s - suspected_s) < _HOST_STEP_S:  # one stray stamp is no step
            self._suspected_ahead_s = ahead_s
            return False
        self._host_ahead_s = ahead_s
        if not matches and -_BACKLOG_S < step_s < 0.0 and 0.0 <= epoch.gps_time - self._first_gps_time < _SETTLING_S:
            return True  # the first epochs were read late, and the driver has only now seen a prompt one
        self._reporter.report(
            "clock_step",
            f"The clock that stamps the data stepped by {step_s:+.3g} s against GPS time, so the filter starts again: "
            "let the time daemon only slew the clock in flight",
        )
        if last is not None and matches:
            self._is_reported = True
            if last.shifted:
                self.shift_s, self._time = self.shift_s + last.size_s, self._time + last.size_s
        return True

    def take_out(self, offset_s: float) -> None:
        """Moves the stamps from here on by an offset that the filter has found."""
        self.shift_s, self._time = self.shift_s + offset_s, self._time + offset_s
        self._held = [each._replace(time=each.time + offset_s, shift_s=self.shift_s) for each in self._held]

    def report(self) -> None:
        """Names the last break, which no step of the host's clock has explained."""
        if self._break and not self._is_reported:
            self._reporter.report(self._break.code, self._break.message)
        self._is_reported = True

    def _out_of_step(self, sample: Sample) -> list[Sample]:
        """One wild stamp must not move the clock, so a jump counts only when the next samples follow it."""
        if self._held and not 0.0 < sample.time - self._held[-1].time < LONGEST_GAP_S:
            self._drop_held()
        self._held.append(sample)
        gap_s = self._held[0].time - self._time
        if len(self._held) < (3 if 0.0 < gap_s <= LONGEST_GAP_S else 5):
            return []
        samples, self._held = self._held, []
        size_s = gap_s - self.interval_s
        last = self._break
        undoes_step = last is not None and last.shifted and abs(size_s + last.size_s) < self.interval_s
        is_rare = last is None or abs(self._time - last.time) > _RARE_S or undoes_step
        # After a stalled link the samples catch up, and after a step they keep their pace.
        keeps_pace = 0.6 < (sample.time - samples[0].time) / (len(samples) - 1) / self.interval_s < 1.6
        may_be_step = abs(size_s) <= 1.1 * LONGEST_GAP_S and keeps_pace and self._count > 20 and (is_rare or gap_s < 0)
        step_chance = 0.0 if not may_be_step else 1.0 if gap_s <= 0.0 else self._step_chance(len(samples), size_s)
        if undoes_step and step_chance:
            step_chance = 1.0
        self.report()
        if step_chance == 1.0:
            self.shift_s -= size_s
            samples = [each._replace(time=each.time - size_s, shift_s=self.shift_s) for each in samples]
            samples[0] = samples[0]._replace(step_doubt_s=min(abs(size_s) / 10, self.interval_s))
            said = "imu_clock_step", f"The IMU's stamps stepped by {size_s:+.3g} s, which is now allowed for"
        elif gap_s > 0.0:
            self.interval_s *= 1.0 if keeps_pace else 1.2  # so that a lower rate is soon the usual one
            samples[0] = samples[0]._replace(gap_s=gap_s, step_doubt_s=step_chance * size_s)
            said = "imu_gap", f"The IMU gave no sample for {gap_s:.3g} s: check its link and the CPU load"
            if step_chance:
                said = said[0], f"{said[1]}, and whether its clock stepped"
        elif gap_s > -LONGEST_GAP_S:
            self._held = samples
            self._drop_held()
            return []
        else:
            samples[0] = samples[0]._replace(gap_s=gap_s)
            said = "time_reset", f"The IMU's clock went back {-gap_s:.3g} s, so the filter starts again"
        self._time = samples[-1].time
        self._break, self._is_reported = _Break(self._time, size_s, step_chance == 1.0, *said), False
        if math.isnan(self._host_ahead_s):
            self.report()
        return samples

    def _step_chance(self, held: int, size_s: float) -> float:
        """1 if the values run on where they should have jumped, 0 if they jump, and otherwise a half."""
        missing = round(size_s / self.interval_s)
        rows = np.array(self._recent)[:, 1:]
        before, first = rows[:-held][-max(missing + 1, 30) :], rows[-held]
        usual = np.sqrt((np.diff(before, axis=0) ** 2).mean(axis=0)) + 1e-9
        if (np.abs(first - before[-1]) / usual).max() > 5.0:
            return 0.0
        change = np.abs(before[-1] - before[-min(missing + 1, len(before))])
        slope = np.abs(before[-1] - before[-4]) / 3
        return 1.0 if (np.minimum(change, slope * missing) / usual).max() > 12.0 else 0.5

    def _drop_held(self) -> None:
        for _ in self._held:
            self._reporter.report(
                "imu_stamp_order", "An IMU sample with a repeated, earlier or stray stamp was left out"
            )
        self._held = []

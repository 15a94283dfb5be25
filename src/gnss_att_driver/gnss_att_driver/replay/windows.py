"""Cuts a recording into windows: runs of records that can be handed to the nodes at once."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain

from gnss_att_common.records import Ephemeris, Ionosphere, Notice, Observations, Record
from gnss_att_common.ros.health import CLOCK_TOLERANCE_S

# With all that the nodes publish in answer, this stays well inside the depth of the queues.
MOST_RECORDS = 128

Window = list[tuple[float, Record]]  # each record with the replay's clock at its turn


def clocked(records: Iterable[Record]) -> Iterator[tuple[float, Record]]:
    """The clock is the latest time so far. It waits for a record that is late, and goes back with a looped bag."""
    remaining, leading = iter(records), []
    for record in remaining:
        leading.append(record)
        if math.isfinite(clock := getattr(record, "time", math.nan)):
            break
    else:
        clock = 0.0
    for record in chain(leading, remaining):
        time = getattr(record, "time", clock)
        if not math.isfinite(time):
            yield clock, Notice("bad_time", f"a record ({type(record).__name__}) has no time, and was left out")
            continue
        if not clock - CLOCK_TOLERANCE_S < time <= clock:
            clock = time
        yield clock, record


def windows(records: Iterable[Record], span_s: float) -> Iterator[Window]:
    """An epoch opens a window, so that the attitudes up to it have reached the baseline node when it comes."""
    window: Window = []
    has_samples = False
    for clock, record in clocked(records):
        is_epoch = isinstance(record, Observations)
        if window and (
            len(window) >= MOST_RECORDS or not 0 <= clock - window[0][0] <= span_s or is_epoch and has_samples
        ):
            yield window
            window, has_samples = [], False
        window.append((clock, record))
        has_samples = has_samples or not (is_epoch or isinstance(record, Ephemeris | Ionosphere | Notice))
    if window:
        yield window

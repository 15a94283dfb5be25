"""Lists of camera exposures: a time, and perhaps a name, on each line."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from gnss_att_common import gps_time
from gnss_att_common.records import Event, Notice
from gnss_att_common.text import InputFile, encoding_of
from gnss_att_driver.files.faults import cut_short
from gnss_att_driver.files.table import (
    DELIMITERS,
    TITLE_LINE_LIMIT,
    is_remark,
    parse_number,
    split_cells,
    split_heading,
)

_TIME = ("gps_time", "time", "timestamp")
_WEEK = ("week", "gps_week")
_TIME_OF_WEEK = ("tow", "gps_tow", "time_of_week", "seconds", *_TIME)
_NAME = ("name", "image", "image_name", "filename", "file_name", "file", "photo", "label")
_DJI_MARK = re.compile(r"\s*\d+\s+(\d+\.\d+)\s+\[(\d+)\]")  # a count, the time of week, [the week]
_SMALLEST_TIME = 1e8  # tells a time from a running number where no header does


class _Layout(NamedTuple):
    delimiter: str
    time: int
    week: int | None
    name: int | None
    width: int


def read_events(file: InputFile) -> Iterator[Event | Notice]:
    """In order of time, however the file has them: a list of photographs is often sorted by name."""
    events: list[Event] = []
    layout = None
    for number, line in enumerate(file.lines(), 1):
        if mark := _DJI_MARK.match(line):
            events.append(Event(gps_time.from_week(int(mark[2][:9]), float(mark[1]))))
        elif layout is None and (layout := _layout_from_header(line)):
            continue
        elif not is_remark([line.strip(DELIMITERS)]):
            layout = layout or _layout_from_row(line)
            if layout:
                events.append(_event(file, number, line, layout))
            elif number > TITLE_LINE_LIMIT:
                break
    if layout is None and not events:
        raise file.error("no events: expected the columns gps_time,name, with seconds since 1980-01-06")
    yield from sorted(events, key=lambda event: event.time)
    if (name := next((event.name for event in events if not event.name.isascii()), None)) and not _is_unicode(file):
        yield Notice("file_encoding", f"{file.path.name} is not UTF-8, so check that {name!r} is a name in it")
    if file.cut:
        yield cut_short(file.path)


def _is_unicode(file: InputFile) -> bool:
    data = b"".join(InputFile(file.path).chunks())
    try:
        data.decode(encoding_of(data))
    except UnicodeError:
        return False
    return True


def _layout_from_header(line: str) -> _Layout | None:
    for delimiter in sorted(DELIMITERS, key=lambda delimiter: delimiter == " " or delimiter not in line):
        names = [split_heading(cell)[0] for cell in split_cells(line, delimiter)]
        week, name, time, time_of_week = (
            next((names.index(name) for name in wanted if name in names), None)
            for wanted in (_WEEK, _NAME, _TIME, _TIME_OF_WEEK)
        )
        if delimiter == " " and set(names) - {*_WEEK, *_NAME, *_TIME_OF_WEEK, ""}:
            continue  # a title with the word "time" in it
        if week is not None and time_of_week is not None:
            return _Layout(delimiter, time_of_week, week, name, len(names))
        if time is not None:
            return _Layout(delimiter, time, None, name, len(names))
    return None


def _layout_from_row(line: str) -> _Layout | None:
    """One or two cells, of which one is a time."""
    delimiter = next((delimiter for delimiter in ";\t|, " if delimiter in line.strip()), ";")
    if re.fullmatch(r"\s*\d{9,},\d+\s*", line):  # a decimal comma, since no exposure falls on a whole second
        delimiter = ";"
    cells = split_cells(line, delimiter)
    times = [index for index, cell in enumerate(cells) if _number(cell) > _SMALLEST_TIME]
    if len(times) != 1 or len(cells) > 2:
        return None
    return _Layout(delimiter, times[0], None, 1 - times[0] if len(cells) == 2 else None, len(cells))


def _number(cell: str) -> float:
    for mark in ".,":
        try:
            return parse_number(cell, mark)
        except ValueError:
            continue
    return math.nan


def _event(file: InputFile, number: int, line: str, layout: _Layout) -> Event:
    cells = split_cells(line, layout.delimiter if layout.width > 1 else ";")  # a lone column may have decimal commas
    if "".join(cells[layout.width :]).strip():
        raise file.error(f"{len(cells)} cells where {layout.width} are expected", number)
    cells += [""] * layout.width
    time = _number(cells[layout.time])
    if layout.week is not None and time < gps_time.WEEK_S:
        time += _number(cells[layout.week]) * gps_time.WEEK_S
    if not math.isfinite(time):
        raise file.error(f"{cells[layout.time]!r:.40} is not a time in seconds since 1980-01-06", number)
    return Event(time, "" if layout.name is None else cells[layout.name].strip())

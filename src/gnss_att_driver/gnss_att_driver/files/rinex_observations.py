"""RINEX 2, 3 and 4 observation files."""

from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from gnss_att_common import gps_time
from gnss_att_common.errors import InputError
from gnss_att_common.records import LOST_LOCK, Event, Notice, Observations
from gnss_att_common.text import InputFile
from gnss_att_driver.files.faults import cut_short
from gnss_att_driver.files.rinex_header import NumberedLines, has_label, parse_time, read_header
from gnss_att_driver.files.rinex_signals import FIELD_WIDTH, NAME_WIDTH, VALUE_WIDTH, SignalTable

_BLOCK_ROWS = 1000  # enough to pay for NumPy's calls, and small enough for the processor's cache
_POWER_FAILURE, _EXTERNAL_EVENT, _SLIP_RECORDS = 1, 5, 6
_OWN_TIME_SYSTEM = {"R": "GLO", "C": "BDT"}


class _Epoch(NamedTuple):
    time: float
    flag: int
    rows: list[str]
    first_line: int  # of the rows


class _Cut(Exception):
    """The file ends inside a record."""


def read_observations(file: InputFile, antenna: str) -> Iterator[Observations | Event | Notice]:
    """The epochs that hold a measurement, and the external events."""
    yield from _Reader(file, antenna).records()


class _Reader:
    def __init__(self, file: InputFile, antenna: str) -> None:
        self._file, self._antenna = file, antenna
        self._lines = enumerate(file.lines(), 1)
        self._pending: list[_Epoch] = []
        self._start(self._lines)

    def _start(self, lines: NumberedLines) -> None:
        header = read_header(self._file, lines)
        if header.kind != "O":
            raise self._file.error("this RINEX file holds no observations; ephemerides go in *.nav or --nav")
        self._version = header.version
        self._time_system = _OWN_TIME_SYSTEM.get(header.system, "GPS")
        self._leap_seconds: int | None = None
        self._types: dict[str, list[str]] = {}
        self._scales: dict[tuple[str, str], int] = {}
        self._take_header(header.lines)

    def records(self) -> Iterator[Observations | Event | Notice]:
        rows = number = 0
        try:
            for number, line in self._lines:
                if not line.strip():
                    continue
                if has_label(line, "RINEX VERSION / TYPE"):  # hourly files joined with `cat`
                    yield from self._flush()
                    self._start(chain([(number, line)], self._lines))
                    continue
                time, flag, count = self._epoch_line(number, line)
                if flag in (0, _POWER_FAILURE, _SLIP_RECORDS):
                    epoch = self._epoch(number, line, time, flag, count)
                    if flag != _SLIP_RECORDS:
                        self._pending.append(epoch)
                    rows += count + 1
                    if rows > _BLOCK_ROWS:
                        yield from self._flush()
                        rows = 0
                else:
                    yield from self._flush()
                    self._take_header(self._take(count))
                    if flag == _EXTERNAL_EVENT and time:
                        yield Event(time)
        except _Cut:
            yield from self._flush()
            yield cut_short(self._file.path, number)
        else:
            yield from self._flush()
            if self._file.cut:
                yield cut_short(self._file.path)

    def _take(self, count: int) -> list[tuple[int, str]]:
        lines = list(islice(self._lines, count))
        if len(lines) < count:
            raise _Cut
        return lines

    def _take_header(self, lines: list[tuple[int, str]]) -> None:
        """From the top of the file, or from an event record that changes it."""
        names: list[str] = []
        scaled = ("", 1)
        for number, line in lines:
            try:
                if has_label(line, "SYS / # / OBS TYPES"):
                    if line[0] != " ":
                        names = self._types[line[0].encode("ascii").decode()] = []
                    names += line[6:60].split()
                elif has_label(line, "# / TYPES OF OBSERV"):
                    if line[:6].strip():
                        names = []
                        self._types = dict.fromkeys("GRESJCI", names)
                    names += line[6:60].split()
                elif has_label(line, "SYS / SCALE FACTOR"):
                    scaled = scaled if line[0] == " " else (line[0], int(line[1:6]) or 1)
                    self._scales |= {(scaled[0], name): scaled[1] for name in line[10:60].split() or [""]}
                elif has_label(line, "TIME OF FIRST OBS"):
                    self._time_system = line[48:51].strip() or self._time_system
                elif has_label(line, "LEAP SECONDS") and line[:6].strip() and 0 < int(line[:6]) < 100:
                    self._leap_seconds = int(line[:6]) + gps_time.BEIDOU_BEHIND_GPS_S * (line[24:27] in ("BDS", "BDT"))
            except ValueError:
                raise self._file.error(f"the header line {line[60:].strip()!r} cannot be read", number) from None
        if not any(self._types.values()):
            raise self._file.error("the header lists no observation types")
        self._table = SignalTable(self._types, self._scales, self._version)
        self._lines_per_row = 1 if self._version >= 3 else -(-self._table.fields // 5)

    def _epoch_line(self, number: int, line: str) -> tuple[float, int, int]:
        """The time (0 for an event with none), the flag, and the count of satellites or of special lines."""
        start, end = (1, 29) if self._version >= 3 else (0, 26)
        if self._file.unterminated and len(line) < end + 6:
            raise _Cut
        try:
            flag, count = int(line[end : end + 3].strip() or 0), int(line[end + 3 : end + 6].strip() or 0)
            if line[:start] != ">"[:start] or not 0 <= flag <= _SLIP_RECORDS or count < 0:
                raise ValueError(line)
            if flag > _POWER_FAILURE and not line[start:end].strip():
                return 0.0, flag, count
            time = parse_time(line[start:end])
        except ValueError:
            raise self._file.error(f"expected the start of an epoch, not {line[:40]!r}", number) from None
        if self._time_system == "BDT":
            time += gps_time.BEIDOU_BEHIND_GPS_S
        elif self._time_system in ("GLO", "UTC"):
            time = gps_time.from_unix(time + gps_time.UNIX_AT_GPS_EPOCH_S, self._leap_seconds)
        return time, flag, count

    def _epoch(self, number: int, line: str, time: float, flag: int, count: int) -> _Epoch:
        if self._version >= 3:
            rows = [row for _, row in self._take(count)]
            if ">" in (marks := [row[:1] for row in rows]):
                cause = "the epoch before this line has fewer satellites than it announces"
                raise self._file.error(cause, number + 1 + marks.index(">"))
            last_width = len(rows[-1].rstrip()) - NAME_WIDTH if rows else 0
        else:
            more = self._take(max(count - 1, 0) // 12)
            names = "".join(text[32:68].ljust(36) for text in [line, *(text for _, text in more)])
            number += len(more)
            step = self._lines_per_row
            parts = [text[:80].ljust(80) for _, text in self._take(count * step)]
            rows = [names[3 * i : 3 * i + 3] + "".join(parts[i * step : (i + 1) * step]) for i in range(count)]
            last_width = len(parts[-1].rstrip()) if parts else 0
        if self._file.unterminated and (last_width < 0 or 0 < last_width % FIELD_WIDTH < VALUE_WIDTH):
            raise _Cut
        return _Epoch(time, flag, rows, number + 1)

    def _flush(self) -> Iterator[Observations]:
        epochs, self._pending = self._pending, []
        starts = np.cumsum([0] + [len(epoch.rows) for epoch in epochs])
        if not starts[-1]:
            return

        def error(cause: str, row: int) -> InputError:
            index = int(np.searchsorted(starts, row, side="right")) - 1
            epoch, row = epochs[index], row - starts[index]
            return self._file.error(cause, epoch.first_line + row * self._lines_per_row)

        found = self._table.measurements([row for epoch in epochs for row in epoch.rows], error)
        bounds = np.searchsorted(found.row, starts).tolist()
        for epoch, start, end in zip(epochs, bounds, bounds[1:], strict=False):
            if end > start:
                satellite, signal, code, phase, doppler, cn0, flags = (column[start:end] for column in found[1:])
                if epoch.flag == _POWER_FAILURE:
                    flags = flags | np.uint8(LOST_LOCK)
                yield Observations(
                    epoch.time, self._antenna, epoch.time, satellite, signal, code, phase, doppler, cn0, flags,
                    self._leap_seconds,
                )  # fmt: skip

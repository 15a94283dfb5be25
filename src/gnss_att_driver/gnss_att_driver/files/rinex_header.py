"""What RINEX observation and navigation files share: the header, and the way they write times."""

from collections.abc import Iterator
from dataclasses import dataclass

from gnss_att_common import gps_time
from gnss_att_common.text import InputFile

NumberedLines = Iterator[tuple[int, str]]
HEADER_LINE_LIMIT = 10_000


@dataclass
class Header:
    version: float
    kind: str  # O for observations; N, G, H... for navigation
    system: str
    lines: list[tuple[int, str]]


def has_label(line: str, label: str) -> bool:
    """Labels start in column 61, or a little off it after an accented name or a careless editor."""
    return label in line[52:] and not line.rstrip().endswith("COMMENT")


def read_header(file: InputFile, lines: NumberedLines) -> Header:
    number, first = next(((number, line) for number, line in lines if line.strip()), (1, ""))
    if not has_label(first, "RINEX VERSION / TYPE"):
        raise file.error("not a RINEX file: it does not start with RINEX VERSION / TYPE", number)
    try:
        version = float(first[:9])
    except ValueError:
        raise file.error(f"{first[:9].strip()!r} is not a RINEX version", number) from None
    if not 2 <= version < 5:
        raise file.error(f"RINEX version {version:g} is not supported; 2, 3 and 4 are", number)
    header = Header(version, first[20].upper(), first[40].upper().strip() or "G", [])
    for number, line in lines:
        if has_label(line, "END OF HEADER"):
            return header
        if len(header.lines) > HEADER_LINE_LIMIT:
            raise file.error(f"no END OF HEADER within the limit of {HEADER_LINE_LIMIT:,} lines")
        header.lines.append((number, line))
    raise file.error("the file ends before END OF HEADER", number)


def parse_time(text: str) -> float:
    """Year, month, day, hour, minute and second, on the file's own scale. Raises ValueError."""
    *whole, second = text.split()
    year, month, day, hour, minute = map(int, whole)
    if not (0 <= hour <= 24 and 0 <= minute <= 60 and 0 <= float(second) <= 61):
        raise ValueError(text)
    if year < 100:
        year += 1900 if year >= 80 else 2000
    return gps_time.from_calendar(year, month, day, hour, minute, float(second))

"""Ephemerides as the satellites broadcast them, for emulated receivers. Parity bits are left at zero."""

from dataclasses import asdict

from gnss_att_common import gps_time
from gnss_att_common.records import Ephemeris, Ionosphere
from gnss_att_common.signals import system_of
from gnss_att_driver.protocols import navigation
from gnss_att_driver.protocols.bit_layout import BitLayout
from gnss_att_driver.protocols.ephemerides import (
    BEHIND_GPS_S,
    FIRST_WEEK,
    GALILEO_HEALTH_SHIFTS,
    SCALES,
    accuracy_m,
    is_beidou_geostationary,
)

_FRAME_S = 30


def split(bits: int, count: int, width: int) -> list[int]:
    return [bits >> index * width & (1 << width) - 1 for index in reversed(range(count))]


def system_values(ephemeris: Ephemeris) -> dict[str, float]:
    """The fields in SI units, with times in the satellite's own week and time scale, and health and accuracy coded."""
    system = system_of(ephemeris.satellite)
    values = asdict(ephemeris)
    week, values["toe"] = gps_time.to_week(ephemeris.toe - BEHIND_GPS_S[system])
    values["toc"] = gps_time.to_week(ephemeris.toc - BEHIND_GPS_S[system])[1]
    indices = range(127 if system == "E" else 16)
    values["accuracy"] = min(indices, key=lambda index: abs(accuracy_m(system, index) - ephemeris.accuracy_m))
    for name, shift in GALILEO_HEALTH_SHIFTS.items():
        values[name] = ephemeris.health >> shift & (1 if name.endswith("valid") else 3)
    return values | {"number": ephemeris.satellite & 0xFF, "week": week - FIRST_WEEK[system]}


def _broadcast_fields(ephemeris: Ephemeris, sent: float) -> dict[str, int]:
    """The integers of a frame that starts at or before GPS time `sent`."""
    system = system_of(ephemeris.satellite)
    values = system_values(ephemeris)
    del values["accuracy_m"]
    fields = {name: round(value / SCALES[system].get(name, 1)) for name, value in values.items()}
    week, second = gps_time.to_week((sent - BEHIND_GPS_S[system]) // _FRAME_S * _FRAME_S)
    issues = dict.fromkeys(("iodc", "iode_again", "iode2", "iode3", "iode4"), ephemeris.iode)
    return fields | issues | {"week": week - FIRST_WEEK[system], "second": int(second)}


def _header(layout: BitLayout, piece_bits: int, **fields: int) -> int:
    return layout.pack(fields) << piece_bits - layout.size


def _lnav_header(subframe: int, frame_second: int) -> int:
    count = (frame_second // 6 + subframe) % (gps_time.WEEK_S // 6)
    preamble = navigation.LNAV_PREAMBLE
    return _header(navigation.LNAV_HEADER, navigation.LNAV_BITS, preamble=preamble, count=count, subframe=subframe)


def lnav_subframes(ephemeris: Ephemeris, sent: float) -> list[int]:
    """Subframes 1 to 3, of 240 bits each."""
    fields = _broadcast_fields(ephemeris, sent)
    bodies = split(navigation.LNAV.pack(fields), 3, navigation.LNAV_BITS)
    return [_lnav_header(subframe, fields["second"]) | body for subframe, body in enumerate(bodies, 1)]


def lnav_ionosphere(ionosphere: Ionosphere, leap_s: int, sent: float) -> int:
    """Subframe 4, page 18."""
    scaled = zip(navigation.KLOBUCHAR_SCALES.items(), ionosphere.alpha + ionosphere.beta, strict=True)
    fields = {name: round(value / scale) for (name, scale), value in scaled}
    fields |= {"data_id": 1, "page": navigation.IONOSPHERE_PAGE, "leap": leap_s, "next_leap": leap_s, "leap_day": 7}
    return _lnav_header(4, int(sent % gps_time.WEEK_S) // _FRAME_S * _FRAME_S) | navigation.LNAV_IONOSPHERE.pack(fields)


def inav_pages(ephemeris: Ephemeris, sent: float) -> list[list[int]]:
    """An empty word 6 (UTC), which some readers wait for, and words 1 to 5: each a page of eight 32-bit words."""
    bodies = split(navigation.INAV.pack(_broadcast_fields(ephemeris, sent)), 5, navigation.INAV_BITS)
    pages = [
        {"odd": 2, "word": kind << navigation.INAV_BITS - 6 | body} for kind, body in [(6, 0), *enumerate(bodies, 1)]
    ]
    return [split(navigation.INAV_PAGE.pack(page | {"crc": navigation.inav_crc(page)}), 8, 32) for page in pages]


def beidou_subframes(ephemeris: Ephemeris, sent: float) -> list[list[int]]:
    """D1's subframes 1 to 3, or the ten pages of D2's subframe 1, each as ten words."""
    fields = _broadcast_fields(ephemeris, sent)
    start_s = fields.pop("second")
    is_d2 = is_beidou_geostationary(fields["number"])
    layout = navigation.BEIDOU_D2 if is_d2 else navigation.BEIDOU_D1
    subframes = []
    for index, body in enumerate(
        split(layout.pack(fields), layout.size // navigation.BEIDOU_BITS, navigation.BEIDOU_BITS)
    ):
        header = _header(
            navigation.BEIDOU_HEADER,
            navigation.BEIDOU_BITS,
            preamble=navigation.BEIDOU_PREAMBLE,
            subframe=1 if is_d2 else index + 1,
            second=start_s + index * (navigation.BEIDOU_D2_STEP_S if is_d2 else navigation.BEIDOU_D1_STEP_S),
            page=index + 1 if is_d2 else 0,
        )
        subframes.append(split(navigation.BEIDOU_WORDS.pack({"data": header | body}), 10, 32))
    return subframes

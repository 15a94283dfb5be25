"""The satellites' own messages: GPS and QZSS LNAV, Galileo I/NAV, and BeiDou D1 and D2.

A layout spans all the pieces (subframes, words or pages) of one ephemeris, with the parity bits taken out.
"""

from collections.abc import Sequence

from gnss_att_common import gps_time
from gnss_att_common.records import Ephemeris, Ionosphere
from gnss_att_driver.protocols.bit_layout import BitLayout, signed
from gnss_att_driver.protocols.checksums import crc24q
from gnss_att_driver.protocols.ephemerides import (
    BEHIND_GPS_S,
    FIRST_WEEK,
    is_beidou_geostationary,
    make_ephemeris,
    scaled_fields,
)
from gnss_att_driver.protocols.stream_time import StreamTime

LNAV_PREAMBLE = 0x8B
LNAV_BITS = 240
LNAV_HEADER = BitLayout("preamble:8 _:16 count:17 _:2 subframe:3 _:2")
LNAV = BitLayout("""
    _:24 count:17 _:7 week:10 _:2 accuracy:4 health:6 _:90 tgd:8 iodc:8 toc:16 af2:8 af1:16 af0:22 _:2
    _:48 iode:8 crs:16 delta_n:16 m0:32 cuc:16 eccentricity:32 cus:16 sqrt_a:32 toe:16 _:8
    _:48 cic:16 omega0:32 cis:16 i0:32 crc:16 omega:32 omega_dot:24 iode_again:8 idot:14 _:2
""")
IONOSPHERE_PAGE = 56  # the "satellite" that subframe 4, page 18 names
LNAV_IONOSPHERE = BitLayout("""
    _:48 data_id:2 page:6 alpha0:8 alpha1:8 alpha2:8 alpha3:8 beta0:8 beta1:8 beta2:8 beta3:8
    _:72 leap:8 leap_week:8 leap_day:8 next_leap:8 _:16
""")
KLOBUCHAR_SCALES = {
    "alpha0": 2.0**-30, "alpha1": 2.0**-27, "alpha2": 2.0**-24, "alpha3": 2.0**-24,
    "beta0": 2.0**11, "beta1": 2.0**14, "beta2": 2.0**16, "beta3": 2.0**16,
}  # fmt: skip

INAV_BITS = 128
INAV = BitLayout("""
    _:6 iode:10 toe:14 m0:32 eccentricity:32 sqrt_a:32 _:2
    _:6 iode2:10 omega0:32 i0:32 omega:32 idot:14 _:2
    _:6 iode3:10 omega_dot:24 delta_n:16 cuc:16 cus:16 crc:16 crs:16 accuracy:8
    _:6 iode4:10 number:6 cic:16 cis:16 toc:14 af0:31 af1:21 af2:6 _:2
    _:57 tgd:10 e5b_health:2 e1_health:2 e5b_valid:1 e1_valid:1 week:12 second:20 _:23
""")
# The even and the odd half of a page, each padded to 128 bits. The CRC covers the halves up to itself, without padding.
INAV_PAGE = BitLayout("even:2 word:112 _:14 odd:2 word:16 spare:64 crc:24 _:22")
_INAV_CHECKED = BitLayout("even:2 word:112 odd:2 word:16 spare:64")

BEIDOU_PREAMBLE = 0x712
BEIDOU_BITS = 224
BEIDOU_WORDS = BitLayout("_:2 data:26 _:4" + " _:2 data:22 _:8" * 9)
BEIDOU_HEADER = BitLayout("preamble:11 _:4 subframe:3 second:20 page:4")  # only D2 has the page
BEIDOU_D1 = BitLayout("""
    _:18 second:20 health:1 _:5 accuracy:4 week:13 toc:17 tgd:10 _:74 af2:11 af0:24 af1:22 iode:5
    _:38 delta_n:16 cuc:18 m0:32 eccentricity:32 cus:18 crc:18 crs:18 sqrt_a:32 toe:2
    _:38 toe:15 i0:32 cic:18 omega_dot:24 cis:18 idot:14 omega0:32 omega:32 _:1
""")
BEIDOU_D2 = BitLayout("""
    _:18 second:20 _:4 health:1 _:5 accuracy:4 week:13 toc:17 tgd:10 _:132
    _:224
    _:80 af0:24 af1:4 _:116
    _:42 af1:18 af2:11 iode:5 delta_n:16 cuc:14 _:118
    _:42 cuc:4 m0:32 cus:18 eccentricity:10 _:118
    _:42 eccentricity:22 sqrt_a:32 cic:10 _:118
    _:42 cic:8 cis:18 toe:17 i0:21 _:118
    _:42 i0:11 crc:18 crs:18 omega_dot:19 _:116
    _:42 omega_dot:5 omega0:32 omega:27 _:118
    _:42 omega:5 idot:14 _:163
""")
BEIDOU_D1_STEP_S, BEIDOU_D2_STEP_S = 6, 3  # from one piece to the next

# Issue numbers come round again, so pieces heard further apart than this are not put together.
_PIECE_LIFE_S = 600


def joined(pieces: Sequence[int], width: int) -> int:
    """The low `width` bits of each piece, one after another."""
    bits = 0
    for piece in pieces:
        bits = bits << width | piece & (1 << width) - 1
    return bits


def inav_crc(page: dict[str, int]) -> int:
    return crc24q(_INAV_CHECKED.pack(page).to_bytes(25, "big"))


def lnav_ephemeris(system: str, number: int, subframes: int, time: StreamTime) -> Ephemeris | None:
    """From subframes 1 to 3, unless they are of different issues."""
    values = scaled_fields(system, LNAV, subframes)
    if not values["iodc"] == values["iode"] == values["iode_again"]:
        return None
    sent = gps_time.from_week(time.full_week(int(values["week"])), values["count"] * 6)
    return make_ephemeris(system, number, values, sent)


def _sent_time(system: str, values: dict[str, float]) -> float:
    return gps_time.from_week(int(values["week"]) + FIRST_WEEK[system], values["second"] + BEHIND_GPS_S[system])


class NavigationAssembler:
    """Collects each satellite's pieces, in any order, and gives the ephemeris as soon as they agree."""

    def __init__(self, time: StreamTime) -> None:
        self._time = time
        self._pieces: dict[tuple[str, int], dict[int, tuple[float, int]]] = {}

    def add_lnav(self, system: str, number: int, words: Sequence[int]) -> Ephemeris | Ionosphere | None:
        """A subframe: ten words with the data in their low 24 bits."""
        bits = joined(words, 24)
        header = LNAV_HEADER.unpack(bits >> LNAV_BITS - LNAV_HEADER.size)
        if header["preamble"] != LNAV_PREAMBLE:
            return None
        if header["subframe"] == 4 and system == "G":
            return self._ionosphere(LNAV_IONOSPHERE.unpack(bits))
        pieces = self._collect(system, number, header["subframe"], 3, header["count"] * 6, bits)
        if pieces is None:
            return None
        return lnav_ephemeris(system, number, joined(pieces, LNAV_BITS), self._time)

    def add_inav(self, number: int, words: Sequence[int]) -> Ephemeris | None:
        """A page: eight 32-bit words."""
        page = INAV_PAGE.unpack(joined(words, 32))
        if (page["even"], page["odd"]) != (0, 2) or inav_crc(page) != page["crc"]:  # the low bits mark an alert page
            return None
        heard_s = (self._time.now or 0.0) % gps_time.WEEK_S
        pieces = self._collect("E", number, page["word"] >> INAV_BITS - 6, 5, heard_s, page["word"])
        if pieces is None:
            return None
        values = scaled_fields("E", INAV, joined(pieces, INAV_BITS))
        if not values["iode"] == values["iode2"] == values["iode3"] == values["iode4"] or values["number"] != number:
            return None
        return make_ephemeris("E", number, values, _sent_time("E", values))

    def add_beidou(self, number: int, words: Sequence[int]) -> Ephemeris | None:
        """A subframe of D1 or D2: ten words with data and parity in their low 30 bits."""
        bits = BEIDOU_WORDS.unpack(joined(words, 32))["data"]
        header = BEIDOU_HEADER.unpack(bits >> BEIDOU_BITS - BEIDOU_HEADER.size)
        if header["preamble"] != BEIDOU_PREAMBLE:
            return None
        if is_beidou_geostationary(number):
            layout, step_s, index = BEIDOU_D2, BEIDOU_D2_STEP_S, header["page"] if header["subframe"] == 1 else 0
        else:
            layout, step_s, index = BEIDOU_D1, BEIDOU_D1_STEP_S, header["subframe"]
        # The pieces carry no issue number, so only those of one frame belong together.
        frame_start_s = header["second"] - (index - 1) * step_s
        pieces = self._collect("C", number, index, layout.size // BEIDOU_BITS, frame_start_s, bits, life_s=0)
        if pieces is None:
            return None
        values = scaled_fields("C", layout, joined(pieces, BEIDOU_BITS))
        return make_ephemeris("C", number, values, _sent_time("C", values)) if values["toe"] == values["toc"] else None

    def _collect(
        self, system: str, number: int, index: int, count: int, second: float, bits: int, life_s: int = _PIECE_LIFE_S
    ) -> list[int] | None:
        """Stores a piece, and returns pieces 1 to `count` if all are there and fresh."""
        if not 1 <= index <= count:
            return None
        stored = self._pieces.setdefault((system, number), {})
        stored[index] = second, bits
        if len(stored) < count or any(abs(gps_time.nearest(at, second) - second) > life_s for at, _ in stored.values()):
            return None
        return [stored[index][1] for index in range(1, count + 1)]

    def _ionosphere(self, page: dict[str, int]) -> Ionosphere | None:
        if page["page"] != IONOSPHERE_PAGE:
            return None
        if page["leap"]:
            self._time.announce_leap_second(page["leap"], page["next_leap"], page["leap_week"], page["leap_day"])
        coefficients = tuple(signed(page[name], 8) * scale for name, scale in KLOBUCHAR_SCALES.items())
        return Ionosphere(coefficients[:4], coefficients[4:])

"""A GNSS receiver: sets it up, decodes what it sends, and stamps that on the host's clock."""

import dataclasses
import math
from collections import Counter, deque
from collections.abc import Callable

from gnss_att_common.records import Ephemeris, Input, Ionosphere, Notice, Observations, Position, Velocity
from gnss_att_common.rig import Rig
from gnss_att_driver.clock.host import HostClock
from gnss_att_driver.clock.receiver_clock import ReceiverClock
from gnss_att_driver.devices.bring_up import BringUp
from gnss_att_driver.devices.ephemeris_cache import EphemerisCache, cache_folder
from gnss_att_driver.devices.epoch_rate import EpochRate
from gnss_att_driver.devices.links import Link, open_link
from gnss_att_driver.protocols.dialogue import SetupDialogue
from gnss_att_driver.protocols.stream import StreamDecoder

_RAW_MESSAGES = (
    "RXM-RAW",
    "RANGE",
    "MeasEpoch",
    "RTCM-1002",
    "RTCM-1004",
    "RTCM-107",
    "RTCM-109",
    "RTCM-111",
    "RTCM-112",
)
_SILENCE_S = 2.0
_WRITE_LATENCY_S, _IDLE_S = 0.05, 0.25  # the longest waits for bytes
_SAVE_INTERVAL_S = 2.0
_REPEAT_INTERVAL_S = 600.0  # keeps each ephemeris in use among the latest ones, which a late subscriber is given
_CORRECTIONS_AGE_S = 2.0


def setup_dialogue(rig: Rig, antenna: str) -> SetupDialogue | None:
    """None for a receiver that is left alone. An InputError if its model cannot do what the rig asks."""
    settings = getattr(rig, f"gnss_{antenna}")
    if not settings.configure or settings.model == "other" or settings.topic:
        return None
    corrections = antenna == "a" and bool(rig.corrections.source) and not rig.corrections.port
    return SetupDialogue(
        settings.model, settings.rate_hz, position=antenna == "a", corrections=corrections, events=settings.events
    )


class ReceiverDriver:
    def __init__(
        self, rig: Rig, antenna: str, host: HostClock, connect: Callable[[str, int], Link] = open_link
    ) -> None:
        self.name = f"receiver {antenna.upper()}"
        self.kind = "device"
        self.retry_s = 0.2
        self.counts: Counter[str] = Counter()
        self.clock = ReceiverClock(rig, antenna, host)
        self.gps_time: float | None = None  # of the last epoch
        self.last_fix: Position | None = None  # its time is GPS time
        self._rig, self._antenna, self._host, self._connect = rig, antenna, host, connect
        self._settings = getattr(rig, f"gnss_{antenna}")
        setup_dialogue(rig, antenna)  # refuses a rate that cannot be
        self._bring_up: BringUp | None = None
        self._rate = EpochRate(self._settings.rate_hz)
        self._setup_notices: list[Notice] = []
        self._decoder = StreamDecoder(antenna, second_antenna="b" if antenna == "a" and rig.b_is_on_a else None)
        self._cache = EphemerisCache(cache_folder(rig.cache_folder), antenna)
        self._corrections: deque[tuple[float, bytes]] = deque(maxlen=64)
        self._takes_corrections = False
        self._link: Link | None = None
        self._saved_at = self._repeated_at = -math.inf

    @property
    def leap_seconds(self) -> int | None:
        return self._decoder.leap_seconds

    @property
    def shortfall(self) -> str | None:
        """The warning, while epochs come more slowly than the rig asks."""
        if self._rate.short_hz is None:
            return None
        section, settings = f"gnss_{self._antenna}", self._settings
        if setup_dialogue(self._rig, self._antenna):
            advice = f"its link or its processor is too slow; lower {section}.rate_hz, or use USB"
        else:
            advice = f"raise its rate or its baud rate, or lower {section}.rate_hz"
        return f"{self.name} gives {self._rate.short_hz:.1f} epochs a second and not {settings.rate_hz:g}: {advice}"

    def send_corrections(self, data: bytes) -> None:
        """May be called from another thread."""
        self._takes_corrections = True
        self._corrections.append((self._host.monotonic(), data))

    def open(self) -> None:
        self._link = self._connect(self._settings.port, self._settings.baud)
        if dialogue := setup_dialogue(self._rig, self._antenna):
            self._bring_up = BringUp(self._link, self._settings, f"gnss_{self._antenna}", dialogue)
        self._heard(self._host.monotonic())

    def read(self) -> list[Input | Notice] | None:
        assert self._link is not None
        may_have_to_write = self._bring_up is not None or self._takes_corrections
        data = self._link.read(_WRITE_LATENCY_S if may_have_to_write else _IDLE_S)
        now = self._host.monotonic()
        records: list[Input | Notice] = []
        if data and not (self._bring_up and self._bring_up.is_searching):
            self._bytes_since += len(data)
            self._decoder.reference_time = self.clock.rough_gps_time(now)
            for record in self._decoder.feed(data):
                records += self._stamped(record, now)
            self.counts["bad_bytes"] = self._decoder.bad_bytes
        records += self._talk(self._link, data, now)
        if self._cache.unsaved and now - self._saved_at >= _SAVE_INTERVAL_S:
            records += self._save(now)
        if data and self._raw_frames() > self._raw_frames_before:
            self._heard(now)
            if self._bring_up is None and self._rate.add(self._raw_counts(), now):
                records.append(Notice("epoch_rate", self.shortfall or ""))
            return records
        if not records:
            self._check_silence(now)
        return records or None

    def close(self) -> None:
        link, self._link = self._link, None
        self._rate.restart()
        if link is not None:
            self._decoder.finish()
            if self._cache.unsaved:
                self._save(self._host.monotonic())
            link.close()

    def _talk(self, link: Link, data: bytes, now: float) -> list[Notice]:
        if self._bring_up is not None:
            self._bring_up.step(data, now)
            if self._bring_up.is_searching:
                self._heard(now)  # the search has its own time-outs
            if not self._bring_up.finished:
                return []
            told, self._setup_notices = self._setup_notices, self._bring_up.notices
            self._bring_up, self._heard_at = None, now
            return [self._named(notice) for notice in self._setup_notices if notice not in told]
        while self._corrections:
            arrival, corrections = self._corrections.popleft()
            if now - arrival < _CORRECTIONS_AGE_S:
                link.write(corrections)
        return []

    def _stamped(self, record: Input | Notice, now: float) -> list[Input | Notice]:
        if isinstance(record, Notice):
            return [self._named(record)]
        if isinstance(record, Ephemeris | Ionosphere):
            self._cache.add(record)
            return [record]
        if isinstance(record, Position | Velocity) and self._antenna != "a":
            return []
        before: list[Input | Notice] = []
        if isinstance(record, Position):
            self.last_fix = record
        elif isinstance(record, Observations):
            self.gps_time = record.receiver_time
            before += self.clock.add_epoch(record.receiver_time, now)
        time = self.clock.record_time(record.time, now)
        if time is None:
            self.counts["untimely"] += 1
            return before
        if isinstance(record, Observations):
            self.counts["epochs" if record.antenna == self._antenna else "epochs_of_b"] += 1
            if abs(record.receiver_time - self._repeated_at) >= _REPEAT_INTERVAL_S:
                self._repeated_at = record.receiver_time
                before += self._cache.current(record.receiver_time)
        return [*before, dataclasses.replace(record, time=time)]

    def _named(self, notice: Notice) -> Notice:
        return Notice(notice.code, f"{self.name}: {notice.message}")

    def _save(self, now: float) -> list[Notice]:
        self._saved_at = now
        try:
            self._cache.save()
        except OSError as error:
            advice = "a restart will wait for the broadcast; set cache_folder"
            return [Notice("ephemeris_cache", f"cannot write {self._cache.path} ({error.strerror}): {advice}")]
        return []

    def _raw_counts(self) -> dict[str, int]:
        """Empty epochs count too: a receiver with no sky works."""
        return {name: count for name, count in self._decoder.counts.items() if name.startswith(_RAW_MESSAGES)}

    def _raw_frames(self) -> int:
        return sum(self._raw_counts().values())

    def _heard(self, now: float) -> None:
        self._heard_at, self._bytes_since = now, 0
        self._raw_frames_before, self._frames_before = self._raw_frames(), self._decoder.counts.total()

    def _check_silence(self, now: float) -> None:
        """A receiver that lost power has forgotten its set-up, so the cure for each of these is to start again."""
        is_talking = self._bring_up is not None and self._bytes_since
        if is_talking or now - self._heard_at < _SILENCE_S + 1 / self._settings.rate_hz:
            return
        port, section = self._settings.port, f"gnss_{self._antenna}"
        if topic := self._settings.topic:
            raise OSError(f"no RxmRAWX can be read on {topic}; start its driver, with publish.rxm.raw set to true")
        if not self._bytes_since:
            raise OSError(f"{port} is silent; check the power and the cable")
        if self._decoder.counts.total() == self._frames_before:
            raise OSError(f"{port} sends nothing that can be decoded; check {section}.baud")
        raise OSError(f"{port} sends no raw observations; check {section}.model and {section}.configure")

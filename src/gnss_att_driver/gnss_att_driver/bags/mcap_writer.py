"""Writes MCAP so that the file is valid after every chunk, and indexed once it is closed."""

import contextlib
import os
import struct
import tempfile
import zlib
from collections import Counter, defaultdict
from collections.abc import Mapping
from pathlib import Path

from gnss_att_driver.bags.container import zstd
from gnss_att_driver.bags.mcap import CHUNK, MAGIC, MESSAGE, RECORD, Op

_CHUNK_BYTES = 768 << 10


def _record(op: Op, body: bytes) -> bytes:
    return RECORD.pack(op, len(body)) + body


def _sized(data: bytes) -> bytes:
    return struct.pack("<I", len(data)) + data


def _texts(*texts: str) -> bytes:
    return b"".join(_sized(text.encode()) for text in texts)


def _map(values: Mapping[str, str]) -> bytes:
    return _sized(b"".join(_texts(*pair) for pair in values.items()))


def _pairs(values: Mapping[int, int]) -> bytes:
    return _sized(b"".join(struct.pack("<HQ", *pair) for pair in values.items()))


def _footer(summary_start: int = 0, offsets_start: int = 0) -> bytes:
    return _record(Op.FOOTER, struct.pack("<QQI", summary_start, offsets_start, 0)) + MAGIC


_DATA_END = _record(Op.DATA_END, bytes(4))
_ENDING = _DATA_END + _footer()  # with no index; the next chunk is written over it


class McapWriter:
    """A write that fails raises OSError, and leaves the file as it was before."""

    def __init__(self, path: Path) -> None:
        self.counts: Counter[int] = Counter()  # of the messages in the file, by channel
        self.first_ns = self.last_ns = 0
        self._file = path.open("xb", buffering=0)
        self._end = 0  # of the data
        self._schemas: dict[str, bytes] = {}
        self._channels: list[bytes] = []
        self._metadata_indexes: list[bytes] = []
        self._chunk_indexes = tempfile.SpooledTemporaryFile(1 << 16)  # noqa: SIM115  (a flight may last for days)
        self._chunks = 0
        self._chunk = bytearray()
        self._index: defaultdict[int, list[int]] = defaultdict(list)  # times and offsets in turn
        self._append(MAGIC + _record(Op.HEADER, _texts("ros2", "gnss-att")))

    def add_metadata(self, name: str, values: Mapping[str, str]) -> None:
        start, record = self._end, _record(Op.METADATA, _texts(name) + _map(values))
        self._append(record)
        self._metadata_indexes.append(_record(Op.METADATA_INDEX, struct.pack("<QQ", start, len(record)) + _texts(name)))

    def add_channel(self, topic: str, type_name: str, definition: str, metadata: Mapping[str, str]) -> int:
        """Declared outside the chunks, so that a damaged chunk costs only its own messages."""
        records = b""
        if type_name not in self._schemas:
            body = struct.pack("<H", len(self._schemas) + 1) + _texts(type_name, "ros2msg", definition)
            records = self._schemas[type_name] = _record(Op.SCHEMA, body)
        key, schema = len(self._channels) + 1, list(self._schemas).index(type_name) + 1
        self._channels.append(
            _record(Op.CHANNEL, struct.pack("<HH", key, schema) + _texts(topic, "cdr") + _map(metadata))
        )
        self._append(records + self._channels[-1])
        return key

    def add_message(self, channel: int, log_time_ns: int, data: bytes) -> None:
        self._index[channel] += (log_time_ns, len(self._chunk))
        self._chunk += RECORD.pack(Op.MESSAGE, MESSAGE.size + len(data))
        self._chunk += MESSAGE.pack(channel, 0, log_time_ns, log_time_ns)
        self._chunk += data
        if len(self._chunk) >= _CHUNK_BYTES:
            self.end_chunk()

    def end_chunk(self) -> None:
        data, index = self._chunk, self._index
        if not data:
            return
        self._chunk, self._index = bytearray(), defaultdict(list)
        times = [time for entries in index.values() for time in entries[::2]]
        first_ns, last_ns, start, packed = min(times), max(times), self._end, zstd().compress(data)
        head = CHUNK.pack(first_ns, last_ns, len(data), zlib.crc32(data)) + _texts("zstd")
        chunk = _record(Op.CHUNK, head + struct.pack("<Q", len(packed)) + packed)
        offsets, indexes = {}, b""
        for channel, entries in sorted(index.items()):
            offsets[channel] = start + len(chunk) + len(indexes)
            body = struct.pack("<H", channel) + _sized(struct.pack(f"<{len(entries)}Q", *entries))
            indexes += _record(Op.MESSAGE_INDEX, body)
        self._append(chunk + indexes)
        self.first_ns = min(self.first_ns, first_ns) if self._chunks else first_ns
        self.last_ns = max(self.last_ns, last_ns)
        self.counts.update({channel: len(entries) // 2 for channel, entries in index.items()})
        self._chunks += 1
        body = struct.pack("<QQQQ", first_ns, last_ns, start, len(chunk)) + _pairs(offsets)
        body += struct.pack("<Q", len(indexes)) + _texts("zstd") + struct.pack("<QQ", len(packed), len(data))
        self._chunk_indexes.write(_record(Op.CHUNK_INDEX, body))

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def write_summary(self) -> None:
        """The last thing to write."""
        sizes = (len(self._schemas), len(self._channels), 0, len(self._metadata_indexes), self._chunks)
        statistics = struct.pack("<QHIIIIQQ", self.counts.total(), *sizes, self.first_ns, self.last_ns)
        self._chunk_indexes.seek(0)
        groups = {
            Op.SCHEMA: b"".join(self._schemas.values()),
            Op.CHANNEL: b"".join(self._channels),
            Op.STATISTICS: _record(Op.STATISTICS, statistics + _pairs(self.counts)),
            Op.CHUNK_INDEX: self._chunk_indexes.read(),
            Op.METADATA_INDEX: b"".join(self._metadata_indexes),
        }
        start, summary, offsets = self._end + len(_DATA_END), b"", b""
        for op, group in groups.items():
            if group:
                offsets += _record(Op.SUMMARY_OFFSET, struct.pack("<BQQ", op, start + len(summary), len(group)))
                summary += group
        self._write_at_end(_DATA_END + summary + offsets + _footer(start, start + len(summary)))

    def close(self) -> None:
        self._file.close()
        with contextlib.suppress(OSError):
            self._chunk_indexes.close()

    def _append(self, records: bytes) -> None:
        self._write_at_end(records + _ENDING)
        self._end += len(records)

    def _write_at_end(self, data: bytes) -> None:
        try:
            self._file.seek(self._end)
            rest = memoryview(data)
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError:
            with contextlib.suppress(OSError):  # the ending had its room before, so a full disk takes it
                self._file.truncate(self._end + len(_ENDING))
                self._file.seek(self._end)
                self._file.write(_ENDING)
            raise

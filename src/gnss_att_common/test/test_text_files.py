import gzip
import random

import ncompress
import pytest

from gnss_att_common import text
from gnss_att_common.errors import InputError
from gnss_att_common.text import InputFile

LINES = ["Brücke;1", "", "zwei;2", "drei;3"]


def lines_of(tmp_path, data):
    path = tmp_path / "file"
    path.write_bytes(data)
    file = InputFile(path)
    return list(file.lines()), file


@pytest.mark.parametrize("block_bytes", [5, 7, 4096])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_ends_give_the_same_lines_wherever_blocks_end(
    tmp_path, monkeypatch, encoding, end, block_bytes
):
    monkeypatch.setattr(text, "BLOCK_BYTES", block_bytes)
    lines, file = lines_of(tmp_path, "".join(line + end for line in LINES).encode(encoding))
    assert lines == LINES
    assert not file.unterminated


@pytest.mark.parametrize(
    "pack",
    [gzip.compress, ncompress.compress, lambda data: gzip.compress(data[:9]) + gzip.compress(data[9:]) + bytes(9)],
)
def test_packed_files_are_told_by_their_content(tmp_path, pack):
    lines, file = lines_of(tmp_path, pack("\n".join(LINES).encode()))
    assert lines == LINES
    assert file.unterminated and not file.cut


def test_a_cut_gzip_file_gives_its_start(tmp_path):
    whole = [str(number**3) for number in range(5000)]
    packed = gzip.compress("\n".join(whole).encode())
    lines, file = lines_of(tmp_path, packed[: len(packed) // 2])
    assert file.cut and len(lines) > 2000
    assert lines[:-1] == whole[: len(lines) - 1]


def test_zeros_after_a_power_cut_are_no_line(tmp_path):
    lines, file = lines_of(tmp_path, b"one\ntwo\n" + bytes(100_000))
    assert lines == ["one", "two"] and not file.unterminated


@pytest.mark.parametrize(
    "make, cause",
    [
        (lambda: b"one\n" + b"x" * 70_000 + b"\n", "line 2: the line is longer than the limit of 65,536"),
        (lambda: gzip.compress(b"x" * 50_000_000, 1), "line 1: the line is longer than the limit"),
        (lambda: gzip.compress(b"one\n" * 100)[:-8] + bytes(8), "gzip data is damaged"),
        (lambda: b"PK\x03\x04 and so on", "save it as CSV"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, make, cause):
    with pytest.raises(InputError, match=cause):
        lines_of(tmp_path, make())


@pytest.mark.parametrize("pack", [gzip.compress, ncompress.compress])
def test_a_file_that_unpacks_without_bound_is_refused(tmp_path, pack):
    sound = random.Random(1).randbytes(200_000).hex("\n", 20).encode()
    with pytest.raises(InputError, match="more than the limit of 200 times its size"):
        lines_of(tmp_path, pack(sound + (b" " * 9 + b"\n") * 2_000_000))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match="absent.csv: no such file"):
        list(InputFile(tmp_path / "absent.csv").lines())

"""The benchmark's bookkeeping. Its figures are not judged here."""

import sys

import pytest
from survey_helpers import gnss_att

from gnss_att_common.errors import InputError
from gnss_att_tools.bench import rtklib, speed


def test_a_cost_is_the_commands_own_and_not_its_parents():
    small, large = (speed.cost_of([sys.executable, "-S", "-c", f"b'x' * {size}"]) for size in (1, 100_000_000))
    assert small.peak_mb < 30 and large.peak_mb - small.peak_mb == pytest.approx(100, abs=5)


def test_a_command_that_fails_is_no_fast_result():
    with pytest.raises(InputError, match="status 1: no such rig"):
        speed.cost_of([sys.executable, "-S", "-c", "raise SystemExit('no such rig')"])


def test_a_limit_is_of_the_ratio_where_there_is_a_peer():
    assert speed.Row("time", 3.0, "peer", 1.5, limit=1.5).cells() == ["time", "3", "peer: 1.5", "2.00", "1.5: MISSED"]
    assert not speed.Row("time", 3.0, "peer", 2.5, limit=1.5).over
    assert speed.Row("memory", 401.0, limit=400).over


@pytest.mark.skipif(not rtklib.installed(), reason="rnx2rtkp is not installed")
def test_process_is_measured_beside_rtklib(tmp_path):
    assert gnss_att("simulate", tmp_path / "hop", "--duration", 3, "--gnss-rate", 1) == 0
    time, cpu, memory = speed.process_rows([tmp_path / "hop"], 1, tmp_path)
    assert (time.figure, time.peer, memory.limit) == ("process hop: time (s)", "RTKLIB", 400)
    assert cpu.value > 0 and cpu.peer_value > 0 and (tmp_path / "result/report.html").exists()


def test_an_unknown_part_is_refused(capsys):
    assert gnss_att("bench", "speed", "--only", "proces") == 2
    assert "process,growth,epoch,graph" in capsys.readouterr().err

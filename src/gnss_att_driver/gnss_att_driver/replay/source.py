"""The replay node's own input, for when a launch file starts it."""

from collections.abc import Iterator
from pathlib import Path

from gnss_att_common.records import Record
from gnss_att_common.rig import Rig
from gnss_att_driver.files.formats import is_bag
from gnss_att_driver.files.recording import open_recording


def input_records(path: str, rig: Rig) -> Iterator[Record]:
    if not is_bag(Path(path)):
        return open_recording(Path(path)).records()
    from gnss_att_driver.bags.reader import BagReader

    return BagReader(Path(path)).source(rig).records()

"""The two families of message classes: those that ROS generates, and those of `rosbags`, which need no ROS."""

import array
import importlib
import os
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gnss_att_common.arrays import Array


class MessageTypes(NamedTuple):
    named: Callable[[str], Any]  # the class of a type such as "sensor_msgs/msg/Imu"
    sequence: Callable[[str, Array | Sequence[float]], Any]  # an unbounded array field, from a type code and numbers


@cache
def generated_class(name: str) -> Any:
    package, _, message = name.split("/")
    return getattr(importlib.import_module(f"{package}.msg"), message)


def message_folder() -> Path:
    """Where the .msg files of gnss_att_msgs are: in a wheel, a checkout or a colcon install."""
    here = Path(__file__).resolve()
    prefixes = map(Path, filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)))
    folders = [here.parent, here.parents[3] / "gnss_att_msgs", *(path / "share/gnss_att_msgs" for path in prefixes)]
    for folder in folders:
        if (folder / "msg/Attitude.msg").is_file():
            return folder / "msg"
    raise FileNotFoundError("the definitions of gnss_att_msgs are not installed")


@cache
def typestore() -> Any:
    """A `rosbags` type store with Jazzy's standard messages and ours."""
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store = get_typestore(Stores.ROS2_JAZZY)
    definitions = {}
    for path in sorted(message_folder().glob("*.msg")):
        definitions.update(get_types_from_msg(path.read_text(encoding="utf-8"), f"gnss_att_msgs/msg/{path.stem}"))
    store.register(definitions)
    return store


GENERATED = MessageTypes(generated_class, lambda code, values: array.array(code, np.asarray(values, code).tobytes()))
ROSBAGS = MessageTypes(lambda name: typestore().types[name], lambda code, values: np.ascontiguousarray(values, code))

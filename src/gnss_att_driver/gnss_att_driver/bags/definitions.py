"""The definitions that go into a bag, so that it can be read where the packages are not installed."""

import os
from pathlib import Path

from rosbags.interfaces import Nodetype
from rosbags.typesys import get_types_from_msg

from gnss_att_common.errors import InputError
from gnss_att_common.ros.message_types import typestore


def definition_of(type_name: str) -> str:
    """The type's .msg text, followed by those of the types in it."""
    _register(type_name)
    return str(typestore().generate_msgdef(type_name, ros_version=2)[0])


def _register(type_name: str) -> None:
    """An autopilot's messages come from the packages that are installed."""
    if type_name in typestore().fielddefs:
        return
    prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
    path = next((path for prefix in prefixes if (path := Path(prefix, "share", type_name + ".msg")).is_file()), None)
    if path is None:
        raise InputError(f"{type_name} cannot be recorded: its .msg file is in no package on AMENT_PREFIX_PATH")
    types = get_types_from_msg(path.read_text(encoding="utf-8"), type_name)
    for _, field in types[type_name][1]:
        kind, detail = field[1][0] if field[0] in (Nodetype.ARRAY, Nodetype.SEQUENCE) else field  # type: ignore[misc]
        if kind == Nodetype.NAME:
            _register(str(detail))
    typestore().register(types)

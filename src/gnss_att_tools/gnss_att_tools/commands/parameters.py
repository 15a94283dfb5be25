"""Print every key of the rig, with its default, range and meaning, as Markdown."""

import argparse
import itertools
import json

from gnss_att_common.parameters import Declaration, declarations
from gnss_att_common.rig import Rig


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It takes none."""


def run(arguments: argparse.Namespace) -> int:
    print(tables())
    return 0


def tables() -> str:
    lines: list[str] = []
    keys = sorted(declarations(Rig).values(), key=_section)
    for section, members in itertools.groupby(keys, _section):
        lines += [f"## {section or 'The vehicle'}", "", "| Key | Default | Values | Meaning |", "|---|---|---|---|"]
        for key in members:
            default = "" if key.default in (None, "") else f"`{json.dumps(key.default)}`".replace('"', "")
            meaning = key.description.replace("|", "\\|")
            lines.append(f"| `{key.name}` | {default} | {_values(key)} | {meaning} |")
        lines.append("")
    return "\n".join(lines).rstrip()


def _section(key: Declaration) -> str:
    return key.name.rpartition(".")[0]


def _values(key: Declaration) -> str:
    if key.choices:
        return ", ".join(map(str, key.choices))
    if key.kind in (bool, str):
        return "true, false" if key.kind is bool else "text"
    return f"{'three of ' * (key.kind is tuple)}{key.low:g} to {key.high:g} {key.unit}".rstrip()

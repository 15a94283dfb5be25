"""What a check concludes."""

import shutil
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

from gnss_att_common.records import Notice
from gnss_att_tools.cli import printable


class Level(IntEnum):
    SKIPPED = 0  # the input cannot show it
    OK = 1
    WARNING = 2
    ERROR = 3  # the rig should not fly


@dataclass(frozen=True)
class Finding:
    check: str
    level: Level
    evidence: str
    code: str = ""  # of a warning or an error, like the fix
    fix: str = ""

    @property
    def notice(self) -> Notice:
        return Notice(self.code, f"{self.evidence}. {self.fix}" if self.fix else self.evidence)


def skipped(check: str, reason: str) -> Finding:
    return Finding(check, Level.SKIPPED, reason)


def ok(check: str, evidence: str) -> Finding:
    return Finding(check, Level.OK, evidence)


def warning(check: str, code: str, evidence: str, fix: str) -> Finding:
    return Finding(check, Level.WARNING, evidence, code, fix)


def error(check: str, code: str, evidence: str, fix: str) -> Finding:
    return Finding(check, Level.ERROR, evidence, code, fix)


def may_fly(findings: Sequence[Finding]) -> bool:
    return all(finding.level < Level.ERROR for finding in findings)


def findings_text(findings: Sequence[Finding]) -> str:
    """A table for the terminal, and the verdict."""
    width, indent = max(shutil.get_terminal_size((120, 0)).columns, 70), 27
    lines = []

    def wrap(head: str, words: str) -> None:
        margins = head.ljust(indent), " " * indent
        lines.append(textwrap.fill(printable(words), width, initial_indent=margins[0], subsequent_indent=margins[1]))

    for finding in findings:
        level = finding.level.name if finding.code else finding.level.name.lower()
        wrap(f"{level:8} {finding.check}", f"[{finding.code}] {finding.evidence}" if finding.code else finding.evidence)
        if finding.fix:
            wrap("", f"Fix: {finding.fix}")
    codes = {
        level: ", ".join(dict.fromkeys(finding.code for finding in findings if finding.level is level))
        for level in Level
    }
    if not may_fly(findings):
        verdict = f"Do not fly: {codes[Level.ERROR]}."
    else:
        verdict = (
            f"Nothing found that forbids flight, but see {codes[Level.WARNING]}."
            if codes[Level.WARNING]
            else "No fault found."
        )
    if unchecked := [finding.check for finding in findings if finding.level is Level.SKIPPED]:
        verdict += f" Not checked: {', '.join(dict.fromkeys(unchecked))}."
    return "\n".join([*lines, "", textwrap.fill(verdict, width)])

"""Each source's state, and the conditions for every move between states. docs/integrity.md prints both tables."""

from enum import Enum
from typing import NamedTuple

from gnss_att_common.records import SourceState, SourceStatus
from gnss_att_fusion.core.reporter import Reporter

STARTING, ACTIVE, DOUBTED, FAULTY = SourceState
_LONGEST_PROBATION = 16  # times the first
_FORGIVEN_AFTER_S = 300.0  # of agreement, one earlier fault no longer lengthens the probation


class Evidence(Enum):
    AGREEMENT = "It agrees with its witnesses"
    CONFLICT = "It is in a conflict, and no witness has said whose fault that is"
    BLAME = "A screen or a second witness shows that the fault is its own"
    SILENCE = "It has sent nothing for 3 s"


class Move(NamedTuple):
    origins: tuple[SourceState, ...]
    evidence: Evidence
    target: SourceState
    wait: str = ""  # the field of `Rule` that says how long the evidence must last


class Rule(NamedTuple):
    start_s: float
    doubt_s: float
    probation_s: float  # doubles with each further fault
    conflict: str
    blame: str


MOVES = (
    Move((STARTING,), Evidence.AGREEMENT, ACTIVE, "start_s"),
    Move((STARTING, ACTIVE), Evidence.CONFLICT, DOUBTED),
    Move((DOUBTED,), Evidence.AGREEMENT, ACTIVE, "doubt_s"),
    Move((STARTING, ACTIVE, DOUBTED), Evidence.BLAME, FAULTY),
    Move((FAULTY,), Evidence.AGREEMENT, STARTING, "probation_s"),
    Move((ACTIVE, DOUBTED), Evidence.SILENCE, STARTING),
)
_POSITION_RULE = Rule(
    0.0, 0.0, 4.0,
    "The filter rejects it, or one epoch's change of carrier phase contradicts it",
    "It is frozen, late or far from our code position, or a second epoch contradicts it; or the receivers are spoofed",
)  # fmt: skip
RULES = {
    "imu": Rule(
        3.0, 3.0, 1.0,
        "It saturates, its stamps break off, or the filter misses fixes or positions by over 1.5°",
        "Its values are frozen, dead or held, or it keeps missing what the carrier phases confirm",
    ),
    "mag": Rule(
        0.0, 1.0, 1.0,
        "Its strength, dip or bearing does not fit",
        "It is frozen or in a wrong unit, or the misfit lasts while the IMU is sound",
    ),
    "position": _POSITION_RULE,
    "rtk": _POSITION_RULE,
    "receivers": Rule(
        0.0, 0.0, 5.0,
        "The filter rejects our code position, or one epoch comes from one transmitter",
        "A second epoch comes from one transmitter",
    ),
    "baseline": Rule(
        0.0, 0.0, 3.0,
        "The filter rejects a fix, or the magnetometer or the motion gives another heading",
        "The fixes step for good against sound gyros, or the motion keeps contradicting them",
    ),
}  # fmt: skip
_MOVE_FOR = {(origin, move.evidence): move for move in MOVES for origin in move.origins}
_ON_AGREEMENT = {origin: move for (origin, evidence), move in _MOVE_FOR.items() if evidence is Evidence.AGREEMENT}


def tables() -> str:
    """The moves and each source's conditions, in Markdown."""
    lines = ["| From | Evidence | For | To |", "|---|---|---|---|"]
    for move in MOVES:
        origins = ", ".join(f"`{origin.name.lower()}`" for origin in move.origins)
        wait = move.wait.removesuffix("_s").capitalize() or "At once"
        lines.append(f"| {origins} | {move.evidence.value} | {wait} | `{move.target.name.lower()}` |")
    lines += [
        "",
        "| Source | Start | Doubt | Probation | In conflict when | Blamed when |",
        "|---|---|---|---|---|---|",
    ]
    for name, rule in RULES.items():
        waits = " | ".join(f"{wait_s:g} s" for wait_s in rule[:3])
        lines.append(f"| `{name}` | {waits} | {rule.conflict} | {rule.blame} |")
    return "\n".join(lines)


class SourceHealth:
    def __init__(self, name: str, owner: "Sources") -> None:
        self.name, self.state, self.reason = name, STARTING, ""
        self.is_heard = self.is_faulty = False
        self.remark = ""  # the reason that is shown while it is active
        self._owner, self._rule = owner, RULES[name]
        self._agreed_s = self._probation_s = 0.0
        self._faults = 0

    def hear(self) -> None:
        if not self.is_heard or self.reason == "silent":
            self.is_heard, self.reason = True, ""
            self._owner.refresh()

    def agree(self, duration_s: float = 0.0) -> None:
        self._agreed_s += duration_s
        if move := _ON_AGREEMENT.get(self.state):
            if self._agreed_s >= (self._probation_s if self.is_faulty else getattr(self._rule, move.wait)):
                self._move(Evidence.AGREEMENT, "")
        elif self._faults and self._agreed_s > _FORGIVEN_AFTER_S:
            self._faults, self._agreed_s = self._faults - 1, 0.0

    @property
    def record_s(self) -> float | None:
        """For how long it has agreed in its present state, if earlier faults still lengthen its probation."""
        return self._agreed_s if self._faults else None

    def forgive(self) -> None:
        self._faults = 0

    def doubt(self, reason: str) -> None:
        self._move(Evidence.CONFLICT, reason)

    def blame(self, code: str, message: str, probation_s: float | None = None) -> None:
        """`probation_s` replaces the rule's, for a fault that takes longer to show itself again."""
        if not self.is_faulty:
            self._faults, self._probation_s = self._faults + 1, 0.0
        first_s = self._rule.probation_s if probation_s is None else probation_s
        self._probation_s = max(self._probation_s, first_s * min(2 ** (self._faults - 1), _LONGEST_PROBATION))
        if not self.is_faulty or code != self.reason:
            self._owner.reporter.report(code, message)
            self.reason = code
            self._move(Evidence.BLAME, code)
            self._owner.refresh()
        self._agreed_s = 0.0

    def fall_silent(self) -> None:
        if self.is_heard and not self.is_faulty and self.reason != "silent":
            self.reason = "silent"
            self._move(Evidence.SILENCE, "silent")
            self._owner.refresh()

    def note(self, remark: str) -> None:
        if remark != self.remark:
            self.remark = remark
            self._owner.refresh()

    def _move(self, evidence: Evidence, reason: str) -> None:
        self._agreed_s = 0.0
        if move := _MOVE_FOR.get((self.state, evidence)):
            self.state, self.reason, self.is_faulty = move.target, reason, move.target == FAULTY
            self._owner.refresh()


class Sources:
    def __init__(self, reporter: Reporter) -> None:
        self.reporter = reporter
        self._all = [SourceHealth(name, self) for name in RULES]
        self.imu, self.mag, self.position, self.rtk, self.receivers, self.baseline = self._all
        self.statuses: tuple[SourceStatus, ...] = ()

    def refresh(self) -> None:
        self.statuses = tuple(
            SourceStatus(each.name, each.state, each.reason or each.remark) for each in self._all if each.is_heard
        )

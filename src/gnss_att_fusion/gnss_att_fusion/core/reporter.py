"""Counts what happens, and says so without flooding."""

from collections import Counter

from gnss_att_common.records import Notice, Record


class Reporter:
    """It also collects the records that the engine gives out next, unless it is silent."""

    def __init__(self, silent: bool = False) -> None:
        self._silent = silent
        self.counts: Counter[str] = Counter()
        self._records: list[Record] = []

    def report(self, code: str, message: str) -> None:
        """Counts a fault. Its first, tenth, hundredth... occurrence gives a Notice."""
        self.counts[code] += 1
        count = self.counts[code]
        if str(count).rstrip("0") == "1":
            self.give(Notice(code, message if count == 1 else f"{message} ({count} times so far)"))

    def report_once(self, code: str, message: str) -> None:
        """For a state that is found anew in each step."""
        if not self.counts[code]:
            self.report(code, message)

    def give(self, record: Record) -> None:
        if not self._silent:
            self._records.append(record)

    def take(self) -> list[Record]:
        records, self._records = self._records, []
        return records

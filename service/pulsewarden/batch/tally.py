"""Counts a table's rows as they pass, for the line that sums a recording up."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from pulsewarden.verdicts import Alarm, ArterialBeat, Item, Pulse, Verdict

_TYPICAL = "clean and typical"


@dataclass
class Tally:
    """Its text gives each verdict's share of the time, or how many alarms have each finding."""

    kind: str
    duration_s: float
    rows: int = 0
    seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    findings: Counter[str] = field(default_factory=Counter)

    def counting(self, items: Iterable[Item], advance: Callable[[float], None]) -> Iterator[Item]:
        """Pass the items on. `advance` is told now and then how many seconds are done."""
        counted_s = 0.0
        for item in items:
            # Windows overlap, so each counts for the time that it adds.
            start_s = max(item.start_s, counted_s) if item.overlap_s else item.start_s
            self.seconds[item.verdict] += item.end_s - start_s
            if isinstance(item, Pulse | ArterialBeat):
                self.seconds[_TYPICAL] += item.end_s - start_s if item.typical else 0.0
            elif isinstance(item, Alarm):
                self.findings[item.finding] += 1
            counted_s = item.end_s
            self.rows += 1
            if self.rows % 500 == 0 or self.findings:
                advance(item.end_s)
            yield item

    def __str__(self) -> str:
        whole_s, total_s = self.duration_s, sum(self.seconds[verdict] for verdict in Verdict)
        length = f"{whole_s / 3600:,.1f} h" if whole_s >= 7200 else f"{whole_s:,.0f} s"
        if self.findings:
            parts = [f"{finding} {count:,}" for finding, count in sorted(self.findings.items())]
        else:
            names = [_TYPICAL] * bool(_TYPICAL in self.seconds and self.seconds[Verdict.CLEAN])
            names += [verdict for verdict in Verdict if self.seconds[verdict]]
            parts = [f"{name} {self.seconds[name] / total_s:.1%}" for name in names]
        rows = f"{self.rows:,} row{'s' * (self.rows != 1)} of {self.kind}"
        return ", ".join([f"{rows} in {length}", *parts])

"""What was read from a file, and all there is to say about it."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from svjax.data.reader.selection import Extra
from svjax.exceptions import InputError, is_note

_MOST_NAMES = 8


class Finding(NamedTuple):
    """A warning about one series. Those of one `kind` are told together."""

    kind: str
    text: str


@dataclass
class Reading:
    """The series of one file."""

    source: str
    series: dict[str, pd.Series] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    """Why each column that is not in `series` could not be read."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """About the whole file."""
    findings: dict[str, list[Finding]] = field(default_factory=dict)
    """By series."""
    measures: dict[str, pd.Series] = field(default_factory=dict)
    """The daily measure of variance of each series that has one, if that was asked for."""
    decimals: set[str] = field(default_factory=set)
    """The series in which 0.01 is known to be 1%."""
    extras: dict[Extra, pd.Series] = field(default_factory=dict)
    """The regressors that were asked for."""
    left_out: dict[str, list[str]] = field(default_factory=dict)
    """By the reason."""
    last_prices: dict[Hashable, float] = field(default_factory=dict)
    """Of the series that were read as prices."""

    def description(self) -> str:
        """One line on which columns were used, and how."""
        notes = list(self.notes)
        for why, (first, *others) in self.left_out.items():
            more = f", and likewise {len(others):,} more" if others else ""
            notes.append(f"{first!r} left out, since {why}{more}")
        return f"Read {self.source}: {'; '.join(notes)}."

    def all_warnings(self) -> list[str]:
        """The messages of the file, and one for each kind of finding."""
        by_kind: dict[tuple[str, bool], dict[str, str]] = {}
        for name, findings in self.findings.items():
            for kind, text in findings:
                # One series' note must not stand for another's warning.
                by_kind.setdefault((kind, is_note(text)), {}).setdefault(name, text)
        return self.warnings + [self._gathered(texts) for texts in by_kind.values()]

    def warnings_of(self, name: str) -> list[str]:
        """The warnings of the file and of one series."""
        return self.warnings + [finding.text for finding in self.findings.get(name, [])]

    def leave_out(self, name: str, why: str) -> None:
        """Forget a column and what was found in it, with a note."""
        for found in (self.series, self.failures, self.findings):
            found.pop(name, None)
        self.left_out.setdefault(why, []).append(name)

    def frame(self) -> pd.DataFrame:
        """The series side by side, or the error of the first that failed."""
        if self.failures:
            message = next(iter(self.failures.values()))
            raise InputError(f"{self.source}: {message}")
        each = [x.index.to_numpy() for x in self.series.values()]
        first = next(iter(self.series.values())).index
        if not all(np.array_equal(labels, each[0]) for labels in each):
            first = pd.Index(np.sort(pd.unique(np.concatenate(each))), name=first.name)
        values = np.full((len(each), len(first)), np.nan)
        for row, labels, series in zip(values, each, self.series.values(), strict=True):
            places = (
                slice(None) if len(labels) == len(first) else first.to_numpy().searchsorted(labels)
            )
            row[places] = series.to_numpy()
        return pd.DataFrame(values.T, first, list(self.series))

    def _gathered(self, texts: dict[str, str]) -> str:
        (first, text), *rest = texts.items()
        if len(set(texts.values())) == 1 and texts.keys() == self.series.keys():
            return text
        text = text if f"'{first}" in text or len(self.series) < 2 else f"{first}: {text}"
        names = ", ".join(repr(name) for name, _ in rest[:_MOST_NAMES]) + (
            (", ...") if len(rest) > _MOST_NAMES else ""
        )
        return text + ((f" Likewise for {len(rest):,} more series: {names}.") if rest else "")

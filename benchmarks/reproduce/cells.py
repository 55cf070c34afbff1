"""Our figures beside the papers', and the summaries that several papers share."""

import math
from collections import Counter

import numpy as np

CASES = [("long", x) for x in (0.01, 0.025, 0.05)] + [("short", x) for x in (0.05, 0.025, 0.01)]
CASE_NAMES = [f"{side} {100 * level:g}%" for side, level in CASES]
DIFFERS = "**differs**"
_TESTS = {"K": "kupiec", "C": "conditional_coverage", "D": "duration"}


class Cells:
    """The cells of one table. It keeps their points for the picture, and counts their gaps."""

    def __init__(self):
        self.points, self.note, self._marks = [], "", Counter()

    def simulated(self, ours, theirs=None, decimals=3, share=1.0, causes=None, is_plotted=True):
        """`ours` is a value and its Monte Carlo error, from this `share` of the paper's
        replications. A gap gets the letter of the first of the `causes`, each such a pair from a
        variant, that closes it."""
        text = f"{ours[0]:.{decimals}f} ±{ours[1]:.{decimals}f}".replace("±0.", "±.")
        if theirs is None:
            return text

        def is_apart(value, error):
            return not abs(value - theirs) <= 3 * error * math.sqrt(1 + share) + 0.5 * 10**-decimals

        mark = ""
        if is_apart(*ours):
            mark = next((k for k, x in (causes or {}).items() if not is_apart(*x)), "?")
        self._marks[mark] += 1
        self.points += [(theirs, ours[0], bool(mark))] * is_plotted
        return f"{text} ({theirs:.{decimals}f})" + f" **{mark}**" * bool(mark)

    def real(self, ours, theirs=None, decimals=3, error=None, is_plotted=True):
        """An estimate from data, with any standard error."""
        text = f"{ours:.{decimals}f}"
        if error is not None and math.isfinite(error):
            text += f" ±{error:.{decimals}f}".replace("±0.", "±.")
        if theirs is None:
            return text
        self.points += [(theirs, ours, False)] * is_plotted
        return f"{text} ({theirs:.{decimals}f})"

    def pvalue(self, ours, theirs, causes=None):
        """It differs if one test rejects at 0.1%, and the other does not at 5%."""

        def is_apart(value):
            return min(value, theirs) < 0.001 and max(value, theirs) > 0.05

        mark = ""
        if is_apart(ours):
            mark = next((k for k, x in (causes or {}).items() if not is_apart(x)), "?")
        self._marks[mark] += 1
        return f"{ours:.3f} ({theirs:.3f})" + f" **{mark}**" * bool(mark)

    def violations(self, ours, theirs):
        """A row of rates in percent, each with the letters of the tests that reject at 5%. Both
        have a row of rates, and then one of p-values for each test."""

        def text(column):
            rejects = (
                k for k, p in zip(_TESTS, column[1:], strict=True) if p is not None and p < 0.05
            )
            return f"{100 * column[0]:.1f} {''.join(rejects)}".strip()

        pairs = list(zip(zip(*ours, strict=True), zip(*theirs, strict=True), strict=True))
        self.points += [(100 * b[0], 100 * a[0], False) for a, b in pairs]
        return [f"{text(a)} ({text(b)})" for a, b in pairs]

    def markdown(self, rows):
        header, *body = (f"| {' | '.join(map(str, row))} |" for row in rows)
        lines = header, "|---" * (header.count("|") - 1) + "|", *body
        return "\n".join(lines) + f"\n\n{self.note}" * bool(self.note)

    def status(self, has_other_data, has_verdict):
        """Estimates from other data have no marks. They differ only where a verdict says so."""
        if self._marks.total() > self._marks[""] or (has_other_data and has_verdict):
            return DIFFERS
        if has_other_data:
            return "other data"
        return "matches" if self._marks else "nothing to compare"

    def gaps(self):
        total, open_ = self._marks.total(), self._marks["?"]
        apart = total - self._marks[""]
        return f"{apart} of {total}" + f", {open_} unexplained" * bool(apart) if total else ""


def mean(values):
    """With its Monte Carlo error."""
    values = np.asarray(values, float)
    return values.mean(), values.std(ddof=1) / math.sqrt(len(values))


def accuracy(errors):
    """The bias and the RMSE, each with its Monte Carlo error."""
    square, error = mean(np.square(errors))
    return mean(errors), (math.sqrt(square), error / 2 / math.sqrt(square))


def ratio(above, below):
    """Of the means of paired losses, with its Monte Carlo error."""
    value = np.mean(above) / np.mean(below)
    return value, mean(above - value * below)[1] / np.mean(below)


def accuracies(estimates, status, truth):
    """`accuracy` by parameter, and the counts of the fits and of the flagged ones."""
    found = {name: accuracy(estimates[name].dropna() - x) for name, x in truth.items()}
    return found | {"count": len(status), "flagged": int((status != "ok").sum())}


def var_figures(backtest, rule):
    """Rows for `Cells.violations`. The p-values are asymptotic, as the papers' are."""
    tests = [backtest.tests(level, side, rule)["asymptotic_pvalue"] for side, level in CASES]
    rates = [backtest.violations(level, side, rule).mean() for side, level in CASES]
    rows = [rates, *([each[name] for each in tests] for name in _TESTS.values())]
    return {"rows": rows, "days": len(backtest.realized), "failed": int(backtest.fits["failed"])}

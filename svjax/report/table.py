"""Several fits side by side."""

import html
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from svjax.estimation.results.fit import Fit
from svjax.estimation.results.pool import PoolFit
from svjax.estimation.results.summary import aligned, number
from svjax.exceptions import InputError, only_warnings

_LATEX = {x: rf"\{x}" for x in "&%$#_{}"} | {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}",
    "\n": " ",
}  # fmt: skip


@dataclass(frozen=True, eq=False, repr=False)
class FitTable:
    """Several fits side by side, with each standard error below its estimate.

    `fit_table` makes it. It prints as text, and a notebook shows it as HTML.

    Attributes:
        fits: The fits, by label.
        remarks: Further lines to put below the table.

    Examples:
        >>> import svjax as sv
        >>> fit = sv.fit(sv.SV(), sv.datasets.sp500())
        >>> table = sv.fit_table({"SV": fit})
        >>> table.to_frame().loc["rho"].round(2)
                     SV
        estimate  -0.77
        std_error  0.03
    """

    fits: dict[str, Fit]
    remarks: tuple[str, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        """One column a fit. The rows are (parameter, "estimate") and (parameter, "std_error"), and
        then ("fit", "loglik"), "aic", "bic" and "nobs"."""
        fits, rows = self.fits.values(), {}
        for name in self._names():
            rows[name, "estimate"] = [x.params.get(name, math.nan) for x in fits]
            rows[name, "std_error"] = [x.std_errors.get(name, math.nan) for x in fits]
        rows |= {
            ("fit", k): [getattr(x, k) for x in fits] for k in ("loglik", "aic", "bic", "nobs")
        }
        return pd.DataFrame(rows, list(self.fits)).T

    def to_text(self) -> str:
        """The table and its notes, as plain text."""
        header, body, footer = self._blocks()
        lines = aligned([*header, *body, *footer])
        rule, end = "-" * max(map(len, lines)), 1 + len(body)
        return "\n".join([lines[0], rule, *lines[1:end], rule, *lines[end:], rule, *self._notes()])

    def to_html(self) -> str:
        """The table and its notes, as HTML."""

        def rows(block: list[list[str]], tag: str) -> str:
            cells = ([html.escape(cell) for cell in row] for row in block)
            return "".join(
                f'<tr><th style="text-align: left">{label}</th>'
                + "".join(f'<{tag} style="text-align: right">{x}</{tag}>' for x in others)
                + "</tr>"
                for label, *others in cells
            )

        header, body, footer = self._blocks()
        notes = "<br>".join(map(html.escape, self._notes()))
        return (
            f"<div><table><thead>{rows(header, 'th')}</thead><tbody>{rows(body, 'td')}</tbody>"
            f"<tfoot>{rows(footer, 'td')}</tfoot></table><p>{notes}</p></div>"
        )

    def to_latex(self) -> str:
        """A `tabular` that needs no package, and its notes."""

        def cell(text: str) -> str:
            is_negative = text.startswith("-") and text[1:2].isdigit()
            return (("$-$") if is_negative else "") + "".join(
                _LATEX.get(x, x) for x in text[is_negative:]
            )

        lines = [rf"\begin{{tabular}}{{l{'r' * len(self.fits)}}}", r"\hline"]
        for block in self._blocks():
            lines += [*(" & ".join(map(cell, row)) + r" \\" for row in block), r"\hline"]
        return "\n".join([*lines, r"\end{tabular}", "", *map(cell, self._notes())])

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        return self.to_html()

    def _names(self) -> list[str]:
        names = dict.fromkeys(name for fit in self.fits.values() for name in fit.params.index)
        return sorted(names, key=lambda x: x.startswith("mean:") + 2 * x.startswith("variance:"))

    def _blocks(self) -> tuple[list[list[str]], ...]:
        fits, body = self.fits.values(), []
        for name in self._names():
            body.append([name, *(number(x.params[name]) if name in x.params else "" for x in fits)])
            body.append(["", *(_error(fit, name) for fit in fits)])
        footer = [
            ["Log-likelihood", *(f"{x.loglik:.2f}" for x in fits)],
            ["AIC", *(f"{x.aic:.2f}" for x in fits)],
            ["BIC", *(f"{x.bic:.2f}" for x in fits)],
            ["Returns", *(f"{x.nobs:,}" for x in fits)],
        ]
        return [["", *self.fits]], body, footer

    def _notes(self) -> list[str]:
        notes = ["Standard errors are in brackets."]
        for label, fit in self.fits.items():
            flags = (("; NOT CONVERGED") if not fit.converged else "") + (
                ("; has warnings") if only_warnings(fit.record.warnings) else ""
            )
            notes.append(f"{label}: {fit.model.describe()}, by {fit.method.name}{flags}.")
        samples = [fit.record.sample for fit in self.fits.values()]
        data = {(x.returns.tobytes(), x.measure is None or x.measure.tobytes()) for x in samples}
        kinds = {x.loglik_kind.replace("approximate", "exact") for x in self.fits.values()}
        differ = "The data or the kinds of likelihood differ, so AIC and BIC cannot be compared."
        return [*notes, *(([differ]) if len(data) > 1 or len(kinds) > 1 else []), *self.remarks]


def fit_table(fits: Sequence[Fit] | Mapping[str, Fit]) -> FitTable:
    """Set fits of single models side by side.

    Args:
        fits: A list of fits, or a dictionary that labels them.

    Returns:
        A `FitTable`, which gives text, HTML, LaTeX or a frame. It says when the fits' AIC and BIC
        cannot be compared.

    Examples:
        >>> import svjax as sv
        >>> returns = sv.datasets.sp500()
        >>> small, large = sv.fit(sv.SV(), returns, fixed={"rho": 0}), sv.fit(sv.SV(), returns)
        >>> table = sv.fit_table({"no leverage": small, "leverage": large})
        >>> table.to_frame().loc["fit"].round()
                no leverage  leverage
        loglik      16300.0   16428.0
        aic        -32593.0  -32847.0
        bic        -32574.0  -32821.0
        nobs         5030.0    5030.0
    """
    listed = fits if isinstance(fits, Mapping | list | tuple) else [fits]
    pairs = (
        listed.items()
        if isinstance(listed, Mapping)
        else ((f"({i})", x) for i, x in enumerate(listed, 1))
    )
    labelled = {str(label): fit for label, fit in pairs}
    if not labelled:
        raise InputError("A table needs at least one fit.")
    for label, fit in labelled.items():
        if isinstance(fit, PoolFit):
            raise InputError(
                f"A table takes fits of single models, and {label} is a pool. Pass its members."
            )
        if not isinstance(fit, Fit):
            own = " It has its own summary()." if hasattr(fit, "summary") else ""
            raise InputError(
                f"A table takes fits of single models, and {label} is a {type(fit).__name__}.{own}"
            )
    return FitTable(labelled)  # type: ignore[arg-type]


def _error(fit: Fit, name: str) -> str:
    if name not in fit.params:
        return ""
    status = dict.fromkeys(fit.fixed, "fixed") | dict.fromkeys(fit.at_bounds, "at bound")
    return f"({status.get(name, number(fit.std_errors[name]))})"

"""What a risk committee asks about a book: its figures, and its tables."""

import itertools
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from svjax.data.closing_times import is_about_closing_times
from svjax.data.holdings import Holdings
from svjax.data.panel import typical_series
from svjax.estimation.families.storage import model_content
from svjax.exceptions import collected
from svjax.forecasting import confidence_text
from svjax.forecasting.plausibility import is_about_an_asset
from svjax.report.analyst import MEASURES, Position, Wording, amount, common_figures

if TYPE_CHECKING:
    from svjax.estimation.results.panel_pool import PanelPoolFit

Rows = list[list[str]]
"""A table with its header."""
_NAMES = {"value_at_risk": "VaR", "expected_shortfall": "shortfall"}


class Questions(NamedTuple):
    """The first level and the first horizon are those of the tables by position."""

    levels: Sequence[float]
    horizons: Sequence[int]
    trade: pd.Series | None = None
    moves: Sequence[Mapping[Hashable, float]] = ()
    periods: Sequence[tuple[Hashable, ...]] = ()


def portfolio_figures(
    fit: "PanelPoolFit",
    book: Holdings | pd.Series,
    asked: Questions,
    percent: bool | None,
    periods: float | None = None,
    held: Position | None = None,
) -> dict[str, Any]:
    """The JSON of `svjax forecast --weights`; see `forecast_figures`."""
    with collected() as messages:
        ahead = fit.predictive_distribution(book)
        past = fit.portfolio_volatility(book, given="predicted")
        typical = typical_series(fit.returns).rename("portfolio")
        figures = common_figures(typical, ahead, past, *asked[:2], percent, periods, held)
        parts = _contributions(fit, book, asked, held)
        trade = None if asked.trade is None else _trade(fit, book, asked, held)
        stress = list(_stress_tests(fit, book, asked, held, figures["unit"] != 1))
    # The figures above have checked these things for the assets that are held.
    of_the_fit = [x for x in fit.warnings if not is_about_an_asset(x)]
    if max(asked.horizons) > 1:
        of_the_fit = [x for x in of_the_fit if not is_about_closing_times(x)]
    factor_model = model_content(fit.factor_fit.model)
    return figures | {
        "nobs": fit.nobs,
        "model": factor_model,
        "members": [{"name": name, "weight": x} for name, x in fit.weights.items() if x],
        "holdings": _holdings(book, held) if isinstance(book, Holdings) else None,
        "contributions": parts[parts["weight"] != 0].to_dict("index"),
        "trade": trade,
        "stress_tests": stress,
        "warnings": list(dict.fromkeys([*of_the_fit, *messages, *figures["warnings"]])),
    }


def position_table(figures: dict[str, Any], assets: pd.Index) -> pd.DataFrame:
    """The table of -o: one row an asset. Columns that start with "book_" are of the whole book."""
    table = pd.DataFrame(figures["contributions"]).T
    names = [*assets, *table.index.difference(assets, sort=False)]
    table = table.reindex(names, fill_value=0.0).rename_axis("asset")
    for test in figures["stress_tests"]:
        for key, column in pd.DataFrame(test["positions"]).T.items():
            if key not in ("weight", "is_implied"):
                fill = float("nan") if key == "move" else 0.0
                table[f"{key}: {test['name']}"] = column.astype(float).reindex(
                    names, fill_value=fill
                )
    entries = [("book", x) for x in figures["risk"] if x["side"] == "long"]
    if trade := figures["trade"]:
        table["trade"] = pd.Series(trade["weights"]).reindex(names, fill_value=0.0)
        entries += [
            (f"book_{when}_trade", x | x[key]) for x in trade["risk"] for when, key in _WHEN
        ]
    for start, x in entries:
        for key in (*MEASURES, *(f"{name}_money" for name in MEASURES)):
            if key in x:
                table[f"{start}_{key}_{x['level']:g}_{x['horizon']}"] = x[key]
    return table


_WHEN = (("after", "after"), ("change_by", "change"))


def _amounts(held: Position | None) -> dict[str, dict[str, Any]]:
    """The ending of each figure's key, with the keywords that ask for it."""
    return {"": {}} | ({"_money": held._asdict()} if held else {})


def _contributions(
    fit: "PanelPoolFit", book: Holdings | pd.Series, asked: Questions, held: Position | None
) -> pd.DataFrame:
    parts = fit.risk_contributions(book)
    if held:
        parts["value"] = held.value * parts["weight"]
    tails = itertools.product(asked.horizons, asked.levels)
    for place, (horizon, level) in enumerate(tails):
        for ending, money in _amounts(held).items():
            key = f"expected_shortfall{ending}"
            found = fit.shortfall_contributions(book, level, "long", horizon, **money)
            for name in [key] * (not place) + [f"{key}_{level:g}_{horizon}"]:
                parts[name] = found["expected_shortfall"]
    return parts


def _trade(
    fit: "PanelPoolFit", book: Holdings | pd.Series, asked: Questions, held: Position | None
) -> dict[str, Any]:
    assert asked.trade is not None
    risk = []
    for horizon, level in itertools.product(asked.horizons, asked.levels):
        tables = [
            fit.trade_effect(book, asked.trade, level, "long", horizon, **money).add_suffix(
                ending, 0
            )
            for ending, money in _amounts(held).items()
        ]
        risk.append({"level": level, "horizon": horizon, **pd.concat(tables).to_dict()})
    return {"weights": asked.trade.to_dict(), "risk": risk}


def _stress_tests(
    fit: "PanelPoolFit",
    book: Holdings | pd.Series,
    asked: Questions,
    held: Position | None,
    percent: bool,
) -> Iterator[dict[str, Any]]:
    tests: dict[str, dict[str, Any]] = {
        ", ".join(f"{name} {100 * x:+g}%" for name, x in moves.items()): {"moves": moves}
        for moves in asked.moves
    }
    tests |= {" to ".join(map(str, period)): {"period": period} for period in asked.periods}
    for name, test in tests.items():
        table = fit.stress_test(book, **test, percent=held.percent if held else percent)
        if held:
            table["profit_money"] = held.value * table["profit"]
        totals = table.filter(like="profit").sum().to_dict()
        yield {"name": name, **totals, "positions": table[table["weight"] != 0].to_dict("index")}


def _holdings(book: Holdings, held: Position | None) -> dict[str, Any]:
    return {
        "positions": int((book.weights != 0).sum()),
        "value": held.value if held else None,
        "cash": book.cash,
        "left_out": book.left_out.reset_index().to_dict("records"),
        "currencies": book.currencies.to_dict(),
    }


class BookWording(Wording):
    """`portfolio_figures` in words. The weights have signs, so there is one side: the held one."""

    def risk_rows(self, in_money: bool = False) -> Rows:
        top, *rows = super().risk_rows(in_money)
        held = [[x[0].removeprefix("long, "), *x[1:]] for x in rows if x[0].startswith("long")]
        return [["In money" if in_money else "In percent", *top[1:]], *held]

    def risk_tables(self) -> list[Rows]:
        """The table of risk in percent, and then in money if the book has a value."""
        return [self.risk_rows(), *([self.risk_rows(True)] if self.figures["value"] else [])]

    def sections(self, most: int = 10) -> list[tuple[str, Rows]]:
        """The further tables, each with its title. They list the `most` important positions."""
        first = self.figures["risk"][0]
        tail = f"{first['horizon']}-{self.period} {confidence_text(first['level'])}"
        found = [
            (
                f"Each position's part of the {tail} expected shortfall:",
                self._contribution_rows(most),
            )
        ]
        if trade := self.figures["trade"]:
            value, changes = self.figures["value"], trade["weights"].items()
            sizes = (f"{k} {f'{x * value:+,.0f}' if value else f'{x:+.1%}'}" for k, x in changes)
            found.append((f"The proposed trade ({', '.join(sizes)}):", self._trade_rows(trade)))
        for test in self.figures["stress_tests"]:
            has_implied = any(x["is_implied"] for x in test["positions"].values())
            note = ". A move marked * is implied by the correlations" * has_implied
            found.append((f"Stress test, {test['name']}{note}:", self._stress_rows(test, most)))
        return found

    @property
    def _ending(self) -> str:
        return "_money" if self.figures["value"] else ""

    def _size(self, figure: float) -> str:
        return amount(figure) if self.figures["value"] else self.percent(figure)

    def _contribution_rows(self, most: int) -> Rows:
        key = f"expected_shortfall{self._ending}"
        parts = _largest(self.figures["contributions"], key, most)
        total = parts[key].iloc[-1] or 1
        return [["Position", "weight", "part of ES", "share of ES", "share of volatility"]] + [
            [
                str(k),
                f"{x.weight:.1%}",
                self._size(x[key]),
                f"{x[key] / total:.1%}",
                f"{x.share:.1%}",
            ]
            for k, x in parts.iterrows()
        ]

    def _trade_rows(self, trade: dict[str, Any]) -> Rows:
        columns = ["before", "after", "change"]
        return [["", *columns]] + [
            [
                f"{x['horizon']}-{self.period} {confidence_text(x['level'])} {_NAMES[key]}",
                *(self._size(x[when][key + self._ending]) for when in columns),
            ]
            for x in trade["risk"]
            for key in MEASURES
        ]

    def _stress_rows(self, test: dict[str, Any], most: int) -> Rows:
        key, rows = f"profit{self._ending}", [["Position", "weight", "move", "profit"]]
        for name, x in _largest(test["positions"], key, most).iterrows():
            own = test["positions"].get(name)
            move = f"{own['move']:+.1%}{'*' if own['is_implied'] else ' '}" if own else ""
            profit = amount(x[key]) if self.figures["value"] else f"{x[key]:.2%}"
            rows.append([str(name), f"{x.weight:.1%}", move, profit])
        return rows


def _largest(positions: dict[Hashable, dict[str, float]], key: str, most: int) -> pd.DataFrame:
    """The positions with the largest `key`; then the sum of the others, and the total."""
    table = pd.DataFrame(positions).T.astype(float)
    table = table.sort_values(key, key=abs, ascending=False, kind="stable")
    sums = {f"{len(table) - most:,} others": table[most:].sum()} if len(table) > most else {}
    return pd.concat([table[:most], pd.DataFrame(sums | {"Total": table.sum()}).T])

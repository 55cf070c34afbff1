"""The risk methods of every result: fits, posteriors and backtests, of a series or a portfolio."""

import inspect
from collections.abc import Callable
from typing import Annotated, Generic, NamedTuple, TypedDict, TypeVar

import pandas as pd

from svjax.data.options import ForecastOptions
from svjax.data.panel import typical_series
from svjax.forecasting.money import is_in_percent
from svjax.forecasting.predictive import Predictive
from svjax.keywords import Arguments, Keyword, select, takes, with_section


class MoneyOptions(TypedDict, total=False):
    """The keywords that turn a return into money."""

    value: Annotated[
        float | None,
        Keyword(
            None,
            "What the position is worth today. The result is then the change in that worth, "
            "value * (exp(return) - 1), with the sign of the return. In a portfolio, each "
            "position is revalued by its own return.",
        ),
    ]
    percent: Annotated[
        bool | None,
        Keyword(
            None,
            "With a `value`, whether 1 stands for 1% in the returns. By default svjax judges "
            "that from their size.",
        ),
    ]


class RiskOptions(MoneyOptions, ForecastOptions, total=False):
    """The keywords for money, for the forecast's origin, and for the regressors' coming values."""


Answer = TypeVar("Answer")
"""A number; or for a backtest, a Series."""


class TailRequest(NamedTuple, Generic[Answer]):
    """Which tail of which distribution a call asks for."""

    predictive: Predictive
    level: float
    side: str
    horizon: int = 1
    seed: int = 0
    days: pd.Index | None = None
    """The labels of a backtest's days."""


_ARGUMENTS = {
    "weights": "One number for each asset, a mapping from names to weights, or `Holdings`.",
    "level": "The tail probability: 0.01 for a 99% value-at-risk.",
    "side": '"long" gives the lower tail, a negative number; "short" the upper tail.',
    "horizon": "The number of days over which the log returns are summed.",
    "rule": """\
How the tail is found. "auto" multiplies the model's volatility by a skewed t that is
        fitted to the past residuals. "model" uses the model's own errors. "residuals" uses the
        quantile of the past residuals themselves.""",
    "seed": "The random seed, for figures that must be simulated, as over several days.",
}
_SUMMARIES = {
    "value_at_risk": "The value-at-risk: the return that is breached with probability `level`.",
    "expected_shortfall": "The expected shortfall: the mean outcome when the VaR is breached.",
}


def money_is_from_percent(returns: pd.Series | pd.DataFrame, money: MoneyOptions) -> bool:
    """Whether 1 is 1% in the returns. Without a `value` that is not needed, and is not asked."""
    return money["value"] is not None and is_in_percent(typical_series(returns), money["percent"])


def risk_methods(
    request: Callable[Arguments, TailRequest[Answer]], options: type[MoneyOptions]
) -> tuple[Callable[Arguments, Answer], Callable[Arguments, Answer]]:
    """A result's `value_at_risk` and `expected_shortfall`.

    `request` is its method that takes their arguments, in the order in which that result has
    them, and says which tail they mean. Its docstring is added to theirs.
    """
    return _risk_method("value_at_risk", request, options), _risk_method(
        "expected_shortfall", request, options
    )


def _risk_method(
    name: str, request: Callable[Arguments, TailRequest[Answer]], options: type[MoneyOptions]
) -> Callable[Arguments, Answer]:
    def method(*args: Arguments.args, **given: Arguments.kwargs) -> Answer:
        tail = request(*args, **given)
        money = select(MoneyOptions, given)
        returns = args[0].returns  # type: ignore[attr-defined]
        percent = money_is_from_percent(returns, money)
        measure = getattr(tail.predictive, name)
        found = measure(
            tail.level, tail.side, tail.horizon, tail.seed, value=money["value"], percent=percent
        )
        return found if tail.days is None else pd.Series(found.copy(), tail.days, name=name)

    signature = inspect.signature(request)
    entries = [
        f"    {each}: {_ARGUMENTS[each]}" for each in signature.parameters if each in _ARGUMENTS
    ]
    docstring = f"{_SUMMARIES[name]}\n\n{inspect.getdoc(request)}"
    method.__doc__ = with_section(docstring, "Args:", entries)
    method.__name__, method.__module__ = name, request.__module__
    method.__qualname__ = f"{request.__qualname__.rpartition('.')[0]}.{name}"
    vars(method)["__signature__"] = signature.replace(return_annotation=signature.empty)
    return takes(options)(method)

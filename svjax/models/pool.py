"""A mixture of several models' forecasts."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from svjax.exceptions import NO_ACTION, InputError
from svjax.limits import check_size
from svjax.models.base import Model, SeriesModel
from svjax.models.factor import AUTO, FactorSV, for_forecasts
from svjax.models.garch import GARCH
from svjax.models.measure import FEWEST_MEASURES
from svjax.models.parameters import ParameterSpace, ScalarParameter
from svjax.models.sv import SV

ESTIMATED = "estimated"
_DAYS_FOR_TWO_COMPONENTS = 750
_DAYS_FOR_SKEW = 250


@dataclass(frozen=True, init=False)
class Pool(SeriesModel):
    """A weighted mixture of the predictive distributions of several models.

    `Pool()` is our best forecast. It mixes two-component SV, SV with the daily measure if there is
    one, and GJR-GARCH, all with skewed t errors. A short series gets simpler members.

    On a panel, `Pool()` averages two forecasts of the covariance: a factor model's, corrected for
    the correlations that its factors leave, and DCC's. A wide panel does without DCC.

    Args:
        members: Models of your own, as a list or as a dictionary that labels them. Each SV model
            uses the measure, unless it has `measure=False`.
        weights: Positive numbers in the order of the members, or by label; they are scaled to sum
            to 1. The default is equal weights. "estimated" takes those that would have forecast
            the fitted days best.
        factors: For a panel, the number of factors. By default up to five are chosen.

    Examples:
        >>> import svjax as sv
        >>> pool = sv.fit(sv.Pool(), sv.datasets.sp500())
        >>> pool.weights.to_dict()
        {'two-component': 0.5, 'garch': 0.5}
        >>> sv.Pool([sv.SV(errors="t"), sv.GARCH("egarch")], weights=[3, 1]).describe()
        'Pool of 2 model(s)'
    """

    members: dict[str, SeriesModel] | None
    weights: tuple[float, ...] | str | None
    factors: int | None

    can_join_pool: ClassVar[bool] = False

    def __init__(
        self,
        members: Sequence[SeriesModel] | Mapping[str, SeriesModel] | None = None,
        weights: Sequence[float] | Mapping[str, float] | str | None = None,
        *,
        factors: int | None = None,
    ) -> None:
        if factors is not None:
            check_size("factors", factors, "factors")
        object.__setattr__(self, "factors", factors)
        labelled = None if members is None else _labelled(members)
        object.__setattr__(self, "members", labelled)
        object.__setattr__(self, "weights", _checked(weights, labelled))

    def __hash__(self) -> int:
        return hash((frozenset((self.members or {}).items()), self.weights, self.factors))

    def describe(self) -> str:
        return "Pool" if self.members is None else f"Pool of {len(self.members)} model(s)"

    def for_returns(self, returns: object) -> Model:
        shape: tuple[int, ...] = getattr(returns, "shape", ())
        if len(shape) != 2 or min(shape) < 2:
            if self.factors is not None:
                raise InputError("factors= is for a panel, and these are one series' returns.")
            return self
        if self.members is not None or self.weights is not None:
            raise InputError(
                f"These returns have {shape[1]} columns, and the pool of a panel chooses its own "
                "members and weights. Use svjax.Pool(), or pass one series."
            )
        return PanelPool(self.factors)

    @property
    def accepts_measure(self) -> bool:
        return True

    @property
    def uses_measure(self) -> bool:
        return any(member.uses_measure for member in self.listed().values())

    @property
    def reads_regressors(self) -> bool:
        return any(member.reads_regressors for member in self.listed().values())

    def space(self) -> ParameterSpace:
        """Each member's parameters and its `weight`, as "label.name"."""
        weight = ScalarParameter("weight", 0, 1, is_closed=True)
        return ParameterSpace(
            tuple(
                dataclasses.replace(each, name=f"{label}.{each.name}")
                for label, model in self.listed().items()
                for each in (*model.space().parameters, weight)
            )
        )

    def listed(self) -> dict[str, SeriesModel]:
        """The members; for `Pool()`, those of a long series without a measure."""
        return self.members or _usual_members(_DAYS_FOR_TWO_COMPONENTS, 0)

    def split(self, values: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        """A vector of `space` as each member's values, and the weights."""
        ends = np.cumsum([len(model.space().names) + 1 for model in self.listed().values()])
        return [x[:-1] for x in np.split(values, ends[:-1])], values[ends - 1]

    def for_series(self, days: int, measured_days: int | None) -> tuple["Pool", list[str]]:
        """The pool with its members settled, and what to tell the user about them.

        `measured_days` is None if there is no measure.
        """
        if self.members is not None:
            has_measure = measured_days is not None
            settled = {label: x.given(has_measure) for label, x in self.members.items()}
            return Pool(settled, self.weights), []
        members, warnings = _usual_members(days, measured_days or 0), []
        if days < _DAYS_FOR_TWO_COMPONENTS:
            lost, advice = "a second component", NO_ACTION
            if days < _DAYS_FOR_SKEW:
                lost, advice = f"{lost}, skew or leverage", "Use a longer series if you have one"
            warnings.append(
                f"{days:,} returns are too few to estimate {lost}, so the pool has simpler "
                f"members. The usual members need {_DAYS_FOR_TWO_COMPONENTS} returns. {advice}."
            )
        if measured_days is not None and measured_days < FEWEST_MEASURES:
            warnings.append(
                f"Only {measured_days} days have a measure, and the pool needs "
                f"{FEWEST_MEASURES} to use one. It rests on the returns alone."
            )
        return Pool(members, self.weights), warnings


@dataclass(frozen=True)
class PanelPool(Model):
    """What `Pool()` is on a panel. Users never name it."""

    factors: int | None = None

    is_panel: ClassVar[bool] = True

    def describe(self) -> str:
        return "Pool"

    def label(self) -> str:
        return "pool" if self.factors is None else f"pool with {self.factors} factor(s)"

    def factor_model(self) -> FactorSV:
        """The factor model, which is the pool's first member."""
        return for_forecasts(self.factors or AUTO)

    def as_given(self) -> Pool:
        """The user's model."""
        return Pool(factors=self.factors)


def _usual_members(days: int, measured_days: int) -> dict[str, SeriesModel]:
    has_skew = days >= _DAYS_FOR_SKEW
    errors = "skew-t" if has_skew else "t"
    members: dict[str, SeriesModel] = {}
    if days >= _DAYS_FOR_TWO_COMPONENTS:
        members["two-component"] = SV(errors=errors, components=2, measure=False)
    else:
        members["one-component"] = SV(leverage=has_skew, errors=errors, measure=False)
    if measured_days >= FEWEST_MEASURES:
        members["measure"] = SV(leverage=has_skew, errors=errors, measure=True)
    return members | {"garch": GARCH("gjr" if has_skew else "garch", errors)}


def _labelled(members: object) -> dict[str, SeriesModel]:
    if not isinstance(members, Mapping | list | tuple) or not members:
        raise InputError(
            f"A Pool takes a list of models, such as [svjax.SV(), svjax.GARCH()]; got {members!r}."
        )
    labelled: dict[str, SeriesModel] = {}
    pairs = members.items() if isinstance(members, Mapping) else ((None, x) for x in members)
    for given, model in pairs:
        if not (isinstance(model, SeriesModel) and model.can_join_pool):
            raise InputError(
                f"A member must be an SV, LongMemorySV, CustomSV or GARCH model; got {model!r}."
            )
        label = model.label() if given is None else str(given)
        if label in labelled:
            raise InputError(f"Two members are called {label!r}. Label them in a dictionary.")
        labelled[label] = model
    return labelled


def _checked(
    weights: object, members: Mapping[str, SeriesModel] | None
) -> tuple[float, ...] | str | None:
    if weights is None or (isinstance(weights, str) and weights == ESTIMATED):
        return weights
    if members is None:
        raise InputError(
            "The members of Pool() depend on the data, so it takes only weights='estimated'. List "
            "the members to give them weights."
        )
    try:
        listed = weights
        if hasattr(weights, "items") and len(by_label := dict(weights.items())) == len(members):
            listed = [by_label[label] for label in members]
        values = np.array(listed, np.float64)
    except (KeyError, TypeError, ValueError):
        values = np.zeros(0)
    if values.shape != (len(members),) or not (np.isfinite(values) & (values > 0)).all():
        raise InputError(
            f"weights must be 'estimated', or a positive number for each of the members "
            f"{', '.join(map(repr, members))}; got {weights!r}."
        )
    return tuple(values.tolist())

"""The regression that users of realized variance forecast with."""

from dataclasses import dataclass

from svjax.models.distributions.skew_t import SkewT
from svjax.models.parameters import Parameter, ParameterSpace
from svjax.models.univariate import ForecastingModel

SPANS = {"day": 1, "week": 5, "month": 22}


@dataclass(frozen=True)
class HAR(ForecastingModel):
    """Corsi's (2009) regression, in logs: a rival for `compare`.

    With x the log of the measure less `level`, and m_n the mean of its last n days:

        x' = day m_1 + week m_5 + month m_22 + sigma_x e,        r' = exp((mu + E[x']) / 2) eps

    e is normal, and eps a skewed t.
    """

    def space(self) -> ParameterSpace:
        names = "mu", "level", *SPANS
        return ParameterSpace((*map(Parameter, names), Parameter("sigma_x", 0), *SkewT.parameters))

    def describe(self) -> str:
        return "HAR regression, skew-t errors"

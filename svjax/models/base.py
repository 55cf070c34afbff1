"""What every model says about itself. A model holds its options, and no parameter values."""

import abc
from collections.abc import Mapping, Sequence
from typing import ClassVar, Self

from jax import Array
from numpy.typing import ArrayLike

from svjax.exceptions import InputError
from svjax.models.arrays import Numbers
from svjax.models.distributions.base import StandardisedErrors
from svjax.models.distributions.normal import Normal
from svjax.models.parameters import ParameterSpace
from svjax.models.simulation import Simulation


class Model(abc.ABC):
    """A model of one series or of a panel. Its family, in `estimation.families`, estimates it."""

    is_panel: ClassVar[bool] = False
    is_scale_free: ClassVar[bool] = True
    """Whether it may be estimated on scaled and demeaned returns. Else it sees them as given."""

    @abc.abstractmethod
    def describe(self) -> str:
        """The model in a few words."""

    def label(self) -> str:
        """The model's name among other models."""
        return self.describe()

    @property
    def accepts_measure(self) -> bool:
        """Whether it would use a daily measure of variance that it was given."""
        return False

    @property
    def uses_measure(self) -> bool:
        """Whether it reads such a measure."""
        return False

    @property
    def reads_regressors(self) -> bool:
        """Whether it takes daily values from `regressors=`, and says itself what they do."""
        return False

    def for_returns(self, returns: object) -> "Model":
        """The model that it stands for on these returns: a pool differs on a panel."""
        return self

    def given(self, has_measure: bool) -> Self:
        """The model that is estimated from data with a measure, or without."""
        return self

    def simulate(self, params: Mapping[str, ArrayLike], n: int, key: Array) -> Simulation:
        """`n` days at a user's parameters. Call it with float64 enabled."""
        raise self.not_sv_error()

    def not_sv_error(self) -> InputError:
        """The error for passing it to a function that serves only SV models of one series."""
        return InputError(
            f"This function serves stochastic volatility models. A {type(self).__name__} works "
            "with svjax.fit, backtest and compare."
        )


class SeriesModel(Model):
    """A model of one series: r_t = exp(h_t / 2) eps_t, where h_t may be known or latent."""

    can_join_pool: ClassVar[bool] = True
    has_latent_volatility: ClassVar[bool] = False

    @abc.abstractmethod
    def space(self) -> ParameterSpace:
        """The parameters and their constraints."""

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """The names of the model's parameters, in the order in which results list them."""
        return self.space().names

    def distribution(self, params: Mapping[str, Numbers]) -> StandardisedErrors:
        """The distribution of eps_t."""
        return Normal()

    def with_errors(self, errors: str) -> Self:
        """The same model with the error distribution of this name."""
        raise self.not_sv_error()

    def why_not_nested_in(self, larger: "SeriesModel") -> str | None:
        """Why it is no special case of the `larger` model, whatever parameters the two have."""
        if type(self) is not type(larger):
            return f"one is {type(self).__name__}, and the other {type(larger).__name__}"
        return None


def check_is_model(model: object) -> None:
    """Raise unless a user's first argument is a model."""
    if not isinstance(model, Model):
        found = f"the class {model.__name__}" if isinstance(model, type) else type(model).__name__
        raise InputError(
            f"The first argument must be a model of one series, such as svjax.SV(); got {found}."
        )


def check_measure_is_used(model: Model, measure: object) -> None:
    """Raise if a single model would ignore the measure that it is given."""
    check_is_model(model)
    if measure is not None and not model.accepts_measure and not model.is_panel:
        raise InputError(
            f"{model.describe()} does not use a measure here. Leave out measure=, or fit "
            "svjax.SV() or svjax.Pool()."
        )


def check_regressors_are_read(models: Sequence[Model], regressors: object) -> None:
    """Raise unless `regressors=` is given exactly when one of the models reads them."""
    readers = [model for model in models if model.reads_regressors]
    if readers and regressors is None:
        raise InputError(
            f"{readers[0].describe()} reads daily regressors through an argument x. Pass them in "
            "regressors=."
        )
    if regressors is not None and not readers:
        raise InputError(
            "regressors= is for a CustomSV whose observation or transition takes a last argument "
            "x. To have coefficients estimated, use mean_regressors= or variance_regressors=."
        )

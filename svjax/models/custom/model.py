"""A user's own SV model."""

import abc
import inspect
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.exceptions import InputError
from svjax.models.base import SeriesModel
from svjax.models.custom.declared import Parameter, declared_space, fingerprint
from svjax.models.custom.densities import Densities, check_densities, reads_regressors
from svjax.models.latent import Covariates, LatentModel
from svjax.models.parameters import ParameterSpace, Params, Values

if TYPE_CHECKING:  # NumPyro takes seconds to import
    from numpyro.distributions import Distribution


class CustomSV(LatentModel):
    """The base of your own SV model: a dictionary of `parameters`, and three methods.

    Each method returns a NumPyro distribution of one number. It is written for scalars, with
    `jax.numpy`. `p` holds the parameters by name, `h` is the day's log-variance, and `r` its
    return. The model sees the returns as they are given: neither scaled nor demeaned.

    To read daily regressors, give `observation` or `transition` a last argument `x`. It holds that
    day's values by name, from the keyword `regressors=` of a fit. A model may take options in its
    constructor. To be saved, it must keep each as an attribute of the same name, and its class must
    be given to `register`.

    Examples:
        >>> import jax.numpy as jnp, numpyro.distributions as dist, svjax as sv
        >>> class InMean(sv.CustomSV):
        ...     parameters = {
        ...         "mu": sv.Parameter(0.0),
        ...         "phi": sv.Parameter(0.95, lower=-1, upper=1),
        ...         "sigma": sv.Parameter(0.2, lower=0),
        ...         "premium": sv.Parameter(0.0, prior=dist.Normal(0, 1)),
        ...     }
        ...
        ...     def initial(self, p):
        ...         return dist.Normal(p["mu"], p["sigma"] / jnp.sqrt(1 - p["phi"] ** 2))
        ...
        ...     def observation(self, p, h):
        ...         return dist.Normal(p["premium"] * jnp.exp(h), jnp.exp(h / 2))
        ...
        ...     def transition(self, p, h, r):
        ...         return dist.Normal(p["mu"] + p["phi"] * (h - p["mu"]), p["sigma"])
        >>> fit = sv.fit(InMean(), 100 * sv.datasets.sp500())
        >>> print(f"{fit.params['phi']:.2f}")
        0.98
    """

    parameters: Mapping[str, Parameter]

    is_scale_free: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        jax.tree_util.register_static(cls)

    @abc.abstractmethod
    def initial(self, p: Mapping[str, Array]) -> "Distribution":
        """The distribution of the first day's log-variance. It needs a `mean` and a `variance`."""

    @abc.abstractmethod
    def observation(self, p: Mapping[str, Array], h: Array) -> "Distribution":
        """The distribution of the day's return, given its log-variance. Any continuous one will
        do."""

    @abc.abstractmethod
    def transition(self, p: Mapping[str, Array], h: Array, r: Array) -> "Distribution":
        """The distribution of the next log-variance, given today's and today's return. It needs a
        `mean` and a `variance`."""

    def unpack(self, params: Mapping[str, object]) -> dict[str, Array]:
        """A fit's `params` as the three methods get them, with each array and module whole."""
        space = self.space()
        scalars = {name: jnp.asarray(x) for name, x in space.check(params).items()}
        return space.whole(space.weights(scalars))

    def describe(self) -> str:
        """The model's name in tables: that of its class, unless you override this."""
        return type(self).__name__

    def space(self) -> ParameterSpace:
        space = declared_space(type(self).__name__, getattr(self, "parameters", None))[0]
        if not space.names:
            raise InputError(f"{type(self).__name__}.parameters is empty. Declare at least one.")
        return space

    @property
    def reads_regressors(self) -> bool:
        return reads_regressors(self, "observation") or reads_regressors(self, "transition")

    @property
    def has_one_state(self) -> bool:
        return True

    def draw(
        self, params: Params, key: Array, length: int, covariates: Covariates = None
    ) -> tuple[Array, Array]:
        densities = Densities.of(self, params)

        def step(h: Array, day: tuple[Array, Covariates]) -> tuple[Array, tuple[Array, Array]]:
            r, following = densities.draw_day(day[0], h, day[1])
            return following, (r, h)

        first_key, path_key = jax.random.split(key)
        days = jax.random.split(path_key, length), covariates
        return jax.lax.scan(step, densities.draw_first(first_key), days)[1]

    def unidentified(self, at_bounds: Iterable[str]) -> set[str]:
        """Many sets of weights give a network the same function."""
        return {name for group in self.space().groups if group.is_module for name in group.names}

    def why_not_nested_in(self, larger: SeriesModel) -> str | None:
        if isinstance(larger, LatentModel):
            return None  # the likelihoods must show it
        return super().why_not_nested_in(larger)

    def check_is_sound(self, params: Values, returns: np.ndarray, covariates: Covariates) -> None:
        check_densities(self, start_values(self) | dict(params), returns, covariates)

    def not_sv_error(self) -> InputError:
        return InputError(
            f"This function serves svjax's own SV models. To test a part of {self.describe()}, fit "
            "it with and without fixed=, and use svjax.lr_test."
        )

    def __eq__(self, other: object) -> bool:
        return self is other or (type(self) is type(other) and _state(self) == _state(other))

    def __hash__(self) -> int:
        return hash((type(self), _state(self)))

    def __repr__(self) -> str:
        options = (
            f"{k}={getattr(self, k)!r}" for k in option_names(type(self)) if hasattr(self, k)
        )
        return f"{type(self).__name__}({', '.join(options)})"


def start_values(model: CustomSV) -> dict[str, float]:
    """Where the search begins, for each scalar."""
    space, starts = declared_space(type(model).__name__, model.parameters)
    return dict(zip(space.names, starts, strict=True))


def option_names(model_class: type[CustomSV]) -> list[str]:
    """The arguments of its constructor."""
    return (
        []
        if model_class.__init__ is object.__init__
        else [*inspect.signature(model_class).parameters]
    )


def _state(model: object) -> object:
    """All that a compiled program of the model depends on, short of its code."""
    return fingerprint((vars(model), getattr(model, "parameters", None)))

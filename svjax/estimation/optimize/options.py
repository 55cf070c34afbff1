"""How a likelihood is searched: the optimizer, and when it stops."""

import hashlib
import math
import numbers
from typing import Annotated, NamedTuple, Protocol, Self, TypedDict

import jax
import jax.numpy as jnp

from svjax.exceptions import InputError, check_count
from svjax.keywords import Keyword
from svjax.runtime.precision import double_precision

TOLERANCE = 2e-6
"""It leaves the estimates 0.002 standard errors from the maximum, before a last step."""
_BFGS_STEPS, _OTHER_STEPS, _MOST_STEPS = 300, 10_000, 10**9


class Optimizer(Protocol):
    """An `optax.GradientTransformation`. Naming that would make every command import optax."""

    @property
    def init(self) -> object:
        """The first state, from the parameters."""

    @property
    def update(self) -> object:
        """The step and the next state, from a gradient and a state."""


class SearchOptions(TypedDict, total=False):
    """The keywords of a search for the maximum likelihood."""

    optimizer: Annotated[
        Optimizer | None,
        Keyword(
            None,
            "Any optax optimizer, such as `optax.lbfgs()` or `optax.adam(0.05)`. It minimises "
            "minus the log-likelihood, over parameters that are mapped to the whole real line. "
            "The default is `svjax.bfgs()`.",
        ),
    ]
    max_steps: Annotated[
        int | None,
        Keyword(
            None,
            "The most updates of the optimizer from each start. The default is 300 for BFGS, or "
            "1,500 in a factor model, and 10,000 for any other optimizer.",
        ),
    ]
    tolerance: Annotated[
        float | None,
        Keyword(
            None,
            "The search stops once the log-likelihood is expected to rise by less than about this. "
            "The default is 2e-6.",
        ),
    ]


class Search(NamedTuple):
    """The keywords of a search, checked. None is the default of each."""

    optimizer: Optimizer | None = None
    max_steps: int | None = None
    tolerance: float | None = None

    @classmethod
    def of(cls, options: SearchOptions) -> Self:
        """Build the options from a user's arguments."""
        search = cls(options["optimizer"], options["max_steps"], options["tolerance"])
        if search.max_steps is not None:
            check_count("max_steps", search.max_steps)
        tolerance = search.tolerance
        if tolerance is not None and not (_is_number(tolerance) and 0 < tolerance < math.inf):
            raise InputError(f"tolerance must be a positive number; got {tolerance!r}.")
        if search.optimizer is None:
            return search
        if not all(callable(getattr(search.optimizer, x, None)) for x in ("init", "update")):
            raise InputError(
                "optimizer must be an optax optimizer, such as optax.lbfgs() or optax.adam(0.05), "
                f"with the brackets; got {search.optimizer!r}."
            )
        from svjax.estimation.optimize.bfgs import bfgs

        return search._replace(optimizer=None) if search.optimizer == bfgs() else search

    @property
    def is_default(self) -> bool:
        """Whether the user gave none of the keywords."""
        return self == USUAL

    @property
    def step_limit(self) -> int:
        """`max_steps`, or its default."""
        if self.max_steps is not None:
            return min(int(self.max_steps), _MOST_STEPS)
        return _BFGS_STEPS if self.optimizer is None else _OTHER_STEPS

    def advice(self) -> str:
        """What to try when this search does not converge, as a sentence to go before any other."""
        if self.is_default:
            return ""
        return "Raise max_steps= or tolerance=, or leave them and optimizer= out. "

    def fingerprint(self) -> dict[str, object]:
        """What a checkpoint keeps, so that only the same search resumes from it."""
        given: dict[str, object] = {k: x for k, x in self._asdict().items() if x is not None}
        if self.optimizer is not None:
            given["optimizer"] = _digest(self.optimizer)
        return given


USUAL = Search()


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _digest(optimizer: Optimizer) -> str:
    """A digest of the program of one update, which holds the learning rate and every other
    setting."""
    import optax

    extended = optax.with_extra_args_support(optimizer)

    def update(x: jax.Array) -> object:
        return extended.update(x, extended.init(x), x, value=x.sum(), grad=x, value_fn=jnp.sum)

    with double_precision():
        text = jax.jit(update).lower(jnp.ones(2)).as_text()
    return hashlib.sha256(text.encode()).hexdigest()

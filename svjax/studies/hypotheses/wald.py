"""Wald tests of linear restrictions."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from svjax.estimation.results.fit import Fit
from svjax.exceptions import InputError, warn
from svjax.studies.hypotheses.result import HypothesisTest

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


def wald_test(fit: Fit, restrictions: str | Sequence[str] | Mapping[str, float]) -> HypothesisTest:
    """Test linear restrictions jointly, from the fit's covariance. The p-value is chi-squared.

    An equation in one parameter is tested on the unbounded scale of `conf_int`, so that the two
    agree. Near a bound, as for phi near 1, `lr_test` is the more accurate.

    Args:
        fit: A `Fit`.
        restrictions: Values by name, as in {"mean:market": 1}; or one or more equations, as in
            "variance:monday = variance:friday" or "mean:lag1 + 2 * mean:lag2 = 0".

    Returns:
        A `HypothesisTest`. A small p-value is evidence against the restrictions.

    Examples:
        >>> import svjax as sv
        >>> fit = sv.fit(sv.SV(), sv.datasets.sp500())
        >>> round(sv.wald_test(fit, "phi = 0.97").pvalue, 2)
        0.35
    """
    if not isinstance(fit, Fit):
        raise InputError(f"wald_test takes a result of svjax.fit; got {type(fit).__name__}.")
    space = fit.record.family.space
    equations = _as_equations(restrictions)
    rows = np.array([_parsed(text, space.names) for text in equations])
    matrix = rows[:, :-1]
    targets = -rows[:, -1]
    used = rows[:, :-1].any(axis=0)
    untestable = fit.params.index[used & fit.std_errors.isna().to_numpy()]
    if len(untestable):
        name = untestable[0]
        why = "is held" if name in fit.fixed else "has no standard error"
        raise InputError(f"{name} {why}, so it has no Wald test. Use svjax.lr_test.")
    errors = matrix[:, used] @ fit.params.to_numpy()[used] - targets
    for i, (row, target) in enumerate(zip(matrix, targets, strict=True)):
        if np.count_nonzero(row) == 1:
            name = space.names[np.abs(row).argmax()]
            value = target / row.sum()
            if name in space.at_bounds(fit.params.to_dict() | {name: value}):
                raise InputError(
                    f"{name} = {value:g} is at or beyond a bound, where a Wald test does not hold. "
                    "svjax.lr_test simulates a p-value there."
                )
            parameter = space.parameters[space.names.index(name)]
            estimate = fit.params[name]
            gap = parameter.unconstrain(estimate) - parameter.unconstrain(value)
            errors[i] = row.sum() * gap / parameter.slope(estimate)
    matrix = matrix[:, used]
    covariance = matrix @ fit.covariance.to_numpy()[np.ix_(used, used)] @ matrix.T
    if not np.isfinite(covariance).all():
        raise InputError("Nothing is known of the covariance between two members of a pool.")
    sizes = np.sqrt(np.diag(covariance))
    if (
        not sizes.all()
        or np.linalg.eigvalsh(correlation := covariance / np.outer(sizes, sizes))[0] < 1e-12
    ):
        raise InputError("One restriction is empty, or follows from the others. Leave it out.")
    statistic = float(errors / sizes @ np.linalg.solve(correlation, errors / sizes))
    problems = (
        (("The fit did not converge, so its standard errors mean little.",))
        if not fit.converged
        else ()
    )
    for message in problems:
        warn(message)
    pvalue = float(special.chdtrc(len(rows), statistic))
    return HypothesisTest(
        "Wald", ", ".join(equations), statistic, len(rows), pvalue, None, problems
    )


def _as_equations(restrictions: object) -> list[str]:
    if hasattr(restrictions, "items"):
        restrictions = [f"{name} = {value}" for name, value in restrictions.items()]
    listed = [restrictions] if isinstance(restrictions, str) else restrictions
    if (
        not isinstance(listed, Sequence)
        or not listed
        or not all(isinstance(x, str) for x in listed)
    ):
        raise InputError(
            f"restrictions must be like {{'rho': 0}} or 'rho = 0'; got {restrictions!r}."
        )
    return list(listed)


def _parsed(equation: str, names: tuple[str, ...]) -> np.ndarray:
    """The weights of the parameters, and last a constant, whose sum the equation sets to 0."""
    name = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    term = re.compile(rf"\s*(=)?\s*([-+])?\s*(?:({_NUMBER})(?:\s*\*?\s*({name}))?|({name}))\s*")
    row, place, side = np.zeros(len(names) + 1), 0, 1
    while place < len(equation):
        found = term.match(equation, place)
        if (
            not found
            or (place and not (found[1] or found[2]))
            or (found[1] and (side < 0 or not place))
        ):
            break
        side = -1 if found[1] else side
        label = found[4] or found[5]
        place = found.end()
        row[names.index(label) if label else -1] += side * float(f"{found[2] or ''}{found[3] or 1}")
    if place < len(equation) or side > 0:
        raise InputError(
            f"{equation!r} is not one linear equation in the parameters, which are "
            f"{', '.join(names)}. Write it as in 'rho = 0' or '2 * phi - sigma = 1'."
        )
    return row

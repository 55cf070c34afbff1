"""Values that are not what they seem: the zeros of a closed market, and numbers that cannot be
returns."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from svjax.data.calendar import instants
from svjax.data.returns import MINIMUM_RETURNS, describe_label
from svjax.data.units import unit_of
from svjax.exceptions import InputError, check_flag, warn

_SHORTEST_HALT = 3
_CHANCE = 1e-3
"""A run is a halt if a series with that share of scattered zeros would have one less often."""
_IMPOSSIBLE = 75.0
"""In standard deviations. The crash of 1987 was about 25."""
_DOUBTFUL = 15.0
_LARGEST_MOVE = 0.6
"""As a decimal log return. Even a pegged currency can move by less."""
_UNIT_SLIP = 20.0
_ABSURD, _WIPED_OUT = 100.0, 3.0
"""For a stress test: in standard deviations, and as a decimal log return."""
_AMONG_NEIGHBOURS = 5.0
_NEVER_NEGATIVE = (
    "No return is negative. That suits a bill, but not a risky asset: check that these are not "
    "absolute or squared returns."
)
_REMEDY = "Pass log returns in the units of the fit; or, if this is right, use force=True."
_ROBUST = "svjax.SV(errors='t'), by the default method, copes with such a jump."
_CLOSED = "The market was taken as closed"


def closed_days(returns: np.ndarray) -> np.ndarray:
    """Shape (T,): which days lie in a run of zeros that the other zeros cannot explain."""
    closed, seen = np.zeros(len(returns), bool), ~np.isnan(returns)
    for still in _standstills(returns[seen]):
        closed[seen] |= _unexplained(still)
    return closed


def still_closed(earlier: np.ndarray, returns: np.ndarray) -> np.ndarray:
    """`closed_days` of a series that has grown. Only a run that reaches the new days changes."""
    found, days = closed_days(returns), len(earlier)
    reach = np.flatnonzero(~found[: days + 1] & ~np.isnan(returns[: days + 1])).max(initial=-1) + 1
    kept = np.append(earlier, np.zeros(len(returns) - days, bool))
    return kept | (found & (np.arange(len(returns)) >= reach) & (len(returns) > days))


def screen(
    returns: pd.Series, keep_zeros: bool, minimum: int = MINIMUM_RETURNS
) -> tuple[np.ndarray, list[str]]:
    """The positions of the days when the market was closed, and what to tell the user."""
    check_flag("keep_zeros", keep_zeros)
    closed = np.zeros(len(returns), bool) if keep_zeros else closed_days(returns.to_numpy())
    about_signs = ([_NEVER_NEGATIVE]) if returns.count() >= 20 and returns.min() >= 0 else []
    if not closed.any():
        return np.flatnonzero(closed), _stray_values(returns) + about_signs
    traded = returns.mask(closed)
    if traded.count() < minimum or traded.nunique() < 2:
        raise InputError(
            f"{closed.sum():,} returns are zero in long runs, as in a closed market, which leaves "
            f"only {traded.count()}. Use a longer series, or keep_zeros=True."
        )
    return np.flatnonzero(closed), [
        closure_warning(returns.index, closed),
        *_stray_values(traded),
        *about_signs,
    ]


def without_closed(returns: pd.Series | pd.DataFrame, closed: np.ndarray) -> np.ndarray:
    """The returns that are modelled: NaN at the flat positions `closed`."""
    values = returns.to_numpy(copy=True)
    values.flat[closed] = np.nan
    return values


def closed_on_the_day(returns: np.ndarray, first: int) -> np.ndarray:
    """Which of a panel's days from `first` on were known to be closed at the time."""
    padded = np.pad(returns[max(first - 2, 0) :] == 0, ((max(2 - first, 0), 0), (0, 0)))
    closed = padded[2:] & padded[1:-1] & padded[:-2]
    for day, asset in np.argwhere(closed):
        closed[day, asset] = closed_days(returns[: first + day + 1, asset])[-1]
    return closed


def screen_panel(
    frame: pd.DataFrame, keep_zeros: bool, minimum: int = MINIMUM_RETURNS
) -> tuple[np.ndarray, list[str]]:
    """`screen` of each column, with flat positions."""
    is_closed, messages = np.zeros(frame.shape, bool), []
    for place, (name, column) in enumerate(frame.items()):
        try:
            closed, found = screen(column, keep_zeros, minimum)
        except InputError as error:
            raise InputError(f"Column {name!r}: {error}") from None
        is_closed[closed, place] = True
        messages += [f"Column {name!r}: {message}" for message in found]
    return np.flatnonzero(is_closed), messages


def closure_warning(index: pd.Index, closed: np.ndarray) -> str:
    """What was done about these closed days."""
    first, last = (describe_label(index[closed][i]) for i in (0, -1))
    return (
        f"{_CLOSED} on {closed.sum():,} days between {first} and {last}: the returns are zero for "
        "longer than chance allows, as in a trading halt. Those days count as missing, and not as "
        "calm. If the zeros are real, use keep_zeros=True."
    )


def is_closure_warning(message: str) -> bool:
    """Whether `closure_warning` wrote it."""
    return message.startswith(_CLOSED)


def check_new_returns(old: np.ndarray, new: pd.Series) -> list[str]:
    """Raise if `new` cannot be returns in the units of `old`; and warn of those that hardly can."""
    past, added = np.abs(old[~np.isnan(old)]), new.dropna()
    moves = added.abs().to_numpy()
    size = max(_root_mean_square(past), _root_mean_square(past[-20:]))
    ratios = moves[moves > 0] / np.median(past[past > 0][-250:])
    too_large = len(ratios) >= 3 and np.median(ratios) > _UNIT_SLIP and ratios.min() > 2
    if too_large or (len(ratios) >= 5 and ratios.max() < 1 / _UNIT_SLIP):
        raise InputError(
            f"The new returns are typically {np.median(ratios):.3g} times the size of the fit's, "
            f"as if percent and decimals were mixed up. {_REMEDY}"
        )
    if not len(moves) or moves.max() < max(_DOUBTFUL * size, _LARGEST_MOVE * unit_of(size)):
        return []
    value = added.iloc[moves.argmax()]
    day = describe_label(added.index[moves.argmax()])
    finding = f"The new return {value:g} at {day} is {moves.max() / size:,.0f} standard deviations"
    if moves.max() > _IMPOSSIBLE * size:
        raise InputError(f"{finding}: it looks like a price, or a return in other units. {_REMEDY}")
    return [f"{finding}. It was taken in, but check that it is no price, and in the fit's units."]


def check_new_days(old: np.ndarray, new: pd.DataFrame) -> list[str]:
    """`check_new_returns` for a panel, in which all the assets together show the units."""
    with np.errstate(invalid="ignore", divide="ignore"):
        latest = np.abs(old[-250:])
        usual = np.nansum(latest, axis=0) / (latest > 0).sum(axis=0)
        ratios = np.abs(new.to_numpy()) / usual
    moved = ratios[ratios > 0]
    # The crash of 1987 moved the median stock by about 20 times the usual.
    if len(moved) >= 5 and not 1 / (2 * _UNIT_SLIP) < (ratio := np.median(moved)) < 2 * _UNIT_SLIP:
        raise InputError(
            f"The new returns are typically {ratio:.3g} times the size of the fit's, as if percent "
            f"and decimals were mixed up. {_REMEDY}"
        )
    found = []
    for asset in np.flatnonzero((ratios > _DOUBTFUL).any(axis=0)):
        name = new.columns[asset]
        try:
            found += [f"{name!r}: {x}" for x in check_new_returns(old[:, asset], new[name])]
        except InputError as error:
            raise InputError(f"{name!r}: {error}") from None
    return found


def check_given(returns: np.ndarray, usual: np.ndarray) -> None:
    """Refuse, or warn of, the returns of a stress test that are far beyond their `usual` sizes."""
    for size, deviation in zip(np.abs(returns), usual, strict=True):
        if size > _ABSURD * deviation:
            finding = (
                f"A given return of {size:g} is {size / deviation:,.0f} times the usual size. "
                "Check that it is a log return in the units of the data."
            )
            if size > _WIPED_OUT * unit_of(deviation):
                raise InputError(
                    f"{finding} There, a fall of 10% is {-0.105 * unit_of(deviation):.3g}."
                )
            warn(finding)


def gap_warnings(index: pd.Index, known: int) -> list[str]:
    """A warning if days seem to be left out among the labels after the `known` ones."""
    dates = instants(index[max(known - 1000, 0) :])
    new = len(index) - known
    if dates is None or not new or len(dates) < new + 3:
        return []
    steps = np.diff(dates.to_numpy(f"M8[{dates.unit}]")) / np.timedelta64(1, "D")
    usual, added = np.median(steps[:-new]), steps[-new:]
    long_weekend = 3.5 if usual <= 1 else 0
    if added.max() <= max(2.5 * usual + long_weekend, np.quantile(steps[:-new], 0.99)):
        return []
    after, day = (describe_label(index[known + added.argmax() + i]) for i in (-1, 0))
    return [
        f"The new return of {day} comes {added.max():.0f} days after the one of {after}, and was "
        "taken as the very next. Unless the market was closed, pass the days between as well."
    ]


def jump_warnings(
    returns: np.ndarray, least: float, swayed: str, remedy: str = _ROBUST
) -> list[str]:
    """For a method that is not robust: a warning if a demeaned return is beyond `least` standard
    deviations, and stands out among its neighbours too."""
    seen = returns[~np.isnan(returns)] / np.nanstd(returns)
    day = int(np.abs(seen).argmax())
    around = np.append(seen[max(day - 10, 0) : day], seen[day + 1 : day + 11])
    if abs(seen[day]) < max(least, _AMONG_NEIGHBOURS * _root_mean_square(np.abs(around))):
        return []
    return [
        f"One return of {abs(seen[day]):.0f} standard deviations sways {swayed}, and so every "
        f"forecast. {remedy}"
    ]


def _stray_values(returns: pd.Series) -> list[str]:
    sizes = np.abs(returns.to_numpy())
    ordered = np.sort(sizes[~np.isnan(sizes)])
    usual = _root_mean_square(ordered[:-3]) if len(ordered) >= MINIMUM_RETURNS else 0.0
    if not usual or ordered[-1] < max(_IMPOSSIBLE * usual, _LARGEST_MOVE * unit_of(usual)):
        return []
    at = int(np.nanargmax(sizes))
    return [
        f"The value {returns.iloc[at]:g} at {describe_label(returns.index[at])} is "
        f"{sizes[at] / usual:,.0f} standard deviations of the others. If it is a price, a return "
        "in other units or a bad tick, correct it or mark it with NaN: it distorts every result."
    ]


def _root_mean_square(sizes: np.ndarray) -> float:
    largest = sizes.max()
    return float(largest * np.sqrt(np.mean((sizes / largest) ** 2))) if largest else 0.0


def _standstills(values: np.ndarray) -> Iterator[np.ndarray]:
    """Which values are zero; and which would be, if the series has been demeaned."""
    repeated = values[2:][(values[2:] == values[1:-1]) & (values[2:] == values[:-2])]
    if len(repeated):
        small = np.abs(repeated) <= 0.2 * _root_mean_square(np.abs(values))
        yield from (values == level for level in np.unique(repeated[small]))


def _unexplained(still: np.ndarray) -> np.ndarray:
    edges = np.flatnonzero(np.diff(still, prepend=False, append=False))
    lengths = edges[1::2] - edges[::2]
    # The share of scattered zeros leaves out the runs that count as halts, so it falls as more are
    # found.
    suspects = np.arange(len(lengths)) == lengths.argmax()
    while True:
        days = len(still) - lengths[suspects].sum()
        zeros = lengths[~suspects].sum()
        share = (zeros + 1) / (days + 2)
        halts = (lengths >= _SHORTEST_HALT) & (len(still) * (1 - share) * share**lengths < _CHANCE)
        if not (halts & ~suspects).any():
            break
        suspects |= halts
    found = np.zeros(len(still), bool)
    found[still] = np.repeat(halts, lengths)
    return found

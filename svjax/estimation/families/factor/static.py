"""A static factor analysis: where the search starts, and how many factors a panel has.

Returns have shape (T, p), unit variances, and NaN where there is none. No p x p matrix is formed.
"""

import numpy as np
import pandas as pd
from scipy import ndimage, optimize

MOST_FACTORS = 12
_LEAST_UNIQUENESS, _OF_AN_OBSERVED_FACTOR = 0.02, 1e-3
_FOLDS, _BLOCK = 4, 20


def steadied(returns: np.ndarray) -> np.ndarray:
    """Divided by the size of the days around, and clipped, so that no crisis decides alone."""
    seen = ~np.isnan(returns)
    squares = np.nansum(np.minimum(returns**2, 25), axis=1)
    counts = seen.sum(axis=1, dtype=float)
    squares, counts = (ndimage.gaussian_filter1d(x, 10.0) for x in (squares, counts))
    calm = returns / np.sqrt((squares + 1e-3) / (counts + 1e-3))[:, None]
    return np.clip(calm / np.sqrt(np.nanmean(calm**2, axis=0)), -4, 4)


def analyse(
    returns: np.ndarray, count: int, observed: int = 0, rounds: int = 40
) -> tuple[np.ndarray, np.ndarray]:
    """The loadings and the uniquenesses, by Lawley's iteration with one power step in each round.

    The last `observed` columns are factors themselves.
    """
    seen, filled = ~np.isnan(returns), np.nan_to_num(returns)
    shares = np.maximum(seen.mean(axis=0), 1 / len(seen))
    variances = np.maximum((filled**2).mean(axis=0) / shares, 0.1)
    assets = len(shares)
    filled = filled / shares
    is_factor = np.arange(assets) >= assets - observed
    excess = variances * (1 / shares - 1)  # what filling with zeros adds to the diagonal
    # The iteration starts from mixtures of the days. Unlike random vectors, those do not depend on
    # the order of the columns.
    image = filled.T @ np.cos(np.outer(np.arange(len(filled)) ** 2.0, 1 + np.arange(count + 4)))
    unique = np.where(is_factor, _OF_AN_OBSERVED_FACTOR, 0.6) * variances
    for _ in range(rounds):
        root = np.sqrt(unique)[:, None]
        basis = np.linalg.qr(image / root).Q / root
        image = filled.T @ (filled @ basis) / len(filled) - excess[:, None] * basis
        values, vectors = (x[..., ::-1][..., :count] for x in np.linalg.eigh(basis.T @ image))
        loadings = image @ vectors * np.sqrt(np.maximum(values - 1, 0.05)) / np.maximum(values, 1)
        left = np.maximum(variances - (loadings**2).sum(axis=1), _LEAST_UNIQUENESS * variances)
        unique = np.where(is_factor, unique, left)
    return loadings, unique


def scores(
    returns: np.ndarray, loadings: np.ndarray, unique: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each day's factors, and its Gaussian log-density without the constant."""
    weights = ~np.isnan(returns) / unique
    filled = np.nan_to_num(returns)
    count = loadings.shape[1]
    products = loadings[:, :, None] * loadings[:, None]
    precision = (weights @ products.reshape(len(unique), -1)).reshape(-1, count, count)
    precision = precision + np.eye(count)
    pull = (weights * filled) @ loadings
    factors = np.linalg.solve(precision, pull[..., None])[..., 0]
    squares = (weights * filled**2).sum(axis=1) - (pull * factors).sum(axis=1)
    sizes = np.linalg.slogdet(precision)[1] + (weights > 0) @ np.log(unique)
    return factors, -(squares + sizes) / 2


def first_guess(
    returns: np.ndarray, is_zero: np.ndarray, observed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Loadings with zeros where `is_zero`, for factors of unit variance; and the own variances."""
    calm = steadied(returns)
    loadings, unique = analyse(calm, is_zero.shape[1], observed)
    loadings = loadings @ _towards_zeros(loadings, is_zero)
    factors = scores(np.clip(returns, -8, 8), loadings, unique)[0]
    for pattern in np.unique(is_zero.T, axis=0):
        alike = (pattern == is_zero.T).all(axis=1)
        if alike.sum() > 1:
            unmixing = _unmixing(factors[:, alike])
            loadings[:, alike] = loadings[:, alike] @ np.linalg.inv(unmixing)
    return np.where(is_zero, 0, loadings), unique


def held_out_scores(
    returns: np.ndarray, observed: int = 0, most: int = MOST_FACTORS
) -> pd.DataFrame:
    """By the number of factors: the `gain` in log score on days that were held out, per 1,000
    returns and beside the best number, and its `std_error`."""
    calm, (days, assets) = steadied(returns), returns.shape
    # Ledermann's bound: more factors would have more parameters than the covariance.
    own = assets - observed
    most = max(min(int(own + 0.5 - (2 * own + 0.25) ** 0.5), most, days // 10), 1)
    counts = pd.RangeIndex(max(observed, 1), most + observed + 1, name="factors")
    folds = np.arange(days) * _FOLDS // days
    logs = np.zeros((days, len(counts)))
    for fold in range(_FOLDS):
        for j, count in enumerate(counts):
            found = analyse(calm[folds != fold], count, observed, rounds=15)
            logs[folds == fold, j] = scores(calm[folds == fold], *found)[1]
    gains = 1000 * (logs - logs[:, [logs.sum(axis=0).argmax()]]) / (~np.isnan(calm)).sum()
    errors = gains.std(axis=0) * days**0.5
    return pd.DataFrame({"gain": gains.sum(axis=0), "std_error": errors}, counts)


def fewest_good(table: pd.DataFrame) -> int:
    """The least number in `held_out_scores` that is within a standard error of the best."""
    return int((table["gain"] >= -table["std_error"]).idxmax())


def _towards_zeros(loadings: np.ndarray, is_zero: np.ndarray) -> np.ndarray:
    """The rotation whose columns, the most restricted first, have the least on their zeros."""
    rest = np.eye(loadings.shape[1])
    rotation = np.empty((loadings.shape[1],) * 2)
    for j in np.argsort(-is_zero.sum(axis=0), kind="stable"):
        held, whole = loadings[is_zero[:, j]] @ rest, loadings @ rest
        rest = rest @ np.linalg.eigh(held.T @ held - 1e-9 * whole.T @ whole)[1]
        rotation[:, j], rest = rest[:, 0], rest[:, 1:]
    return rotation


def _unmixing(factors: np.ndarray) -> np.ndarray:
    """W, such that the parts of W f are as near to uncorrelated as can be in every block of days.
    That is what tells factors with their own volatilities apart (Pham and Cardoso, 2001)."""
    count = factors.shape[1]
    blocks = factors[len(factors) % _BLOCK :].reshape(-1, _BLOCK, count)
    matrices = blocks.swapaxes(1, 2) @ blocks / _BLOCK + 0.02 * np.eye(count)

    def misfit(flat: np.ndarray) -> tuple[float, np.ndarray]:
        unmixing = flat.reshape(count, count)
        turned = unmixing @ matrices
        variances = (turned * unmixing).sum(axis=-1, keepdims=True)
        slope = (turned / variances).mean(axis=0) - np.linalg.inv(unmixing).T
        value = np.log(variances).mean(axis=0).sum() / 2 - np.linalg.slogdet(unmixing)[1]
        return value, slope.ravel()

    found = optimize.minimize(misfit, np.eye(count).ravel(), jac=True, method="BFGS")
    unmixing = found.x.reshape(count, count)
    return unmixing / np.linalg.norm(unmixing, axis=1, keepdims=True)

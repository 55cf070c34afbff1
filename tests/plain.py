"""Plain NumPy versions of the filters, which share no code with the package."""

import itertools

import numpy as np
import numpyro.distributions as dist
from scipy import integrate, special, stats

PARAMS = {"mu": -9.0, "phi": 0.98, "sigma": 0.15, "rho": -0.7}
TAILS = {"normal": {}, "t": {"nu": 6.0}, "ged": {"nu": 1.3}}
SKEWED = {"nu": 6.0, "skew": -0.3}
SLOW_AND_FAST = {
    "mu": -9.0, "phi_slow": 0.99, "sigma_slow": 0.1, "rho_slow": -0.4,
    "phi_fast": 0.8, "sigma_fast": 0.3, "rho_fast": -0.7,
}  # fmt: skip
MEASURED = {"xi": -0.6, "tau1": -0.1, "tau2": 0.3, "sigma_u": 0.55, "nu_u": 8.0}


def error_law(errors, nu=None):
    if errors == "t":
        return stats.t(nu, scale=np.sqrt((nu - 2) / nu))
    if errors == "ged":
        return stats.gennorm(nu, scale=np.sqrt(special.gamma(1 / nu) / special.gamma(3 / nu)))
    return stats.norm()


def hansen_constants(nu, skew):
    """a, b and c of Hansen (1994), equations (11) to (13)."""
    c = special.gamma((nu + 1) / 2) / np.sqrt(np.pi * (nu - 2)) / special.gamma(nu / 2)
    a = 4 * skew * c * (nu - 2) / (nu - 1)
    return a, np.sqrt(1 + 3 * skew**2 - a**2), c


def bounded_draws(generator, count, nu, skew=0.0):
    """Errors, and the standardised normals behind them."""
    a, b, _ = hansen_constants(nu, skew)
    signs = np.where(generator.random(count) < (1 + skew) / 2, 1, -1)
    z = signs * abs(generator.standard_normal(count))
    u = z * np.sqrt((nu - 2) / generator.chisquare(nu, count))
    mean = skew * np.sqrt(2 / np.pi)
    return ((1 + signs * skew) * u - a) / b, (z - mean) / np.sqrt(1 - mean**2)


def measure_density(measure, xi, tau1, tau2, sigma_u, nu_u):
    """The density of the log of one day's measure, given h and the error; 1 if it has none."""

    def density(day, h, errors):
        centre = xi + h + tau1 * errors + tau2 * (np.log(1 + errors**2) - 0.53)
        miss = (np.log(measure[day]) - centre) / sigma_u
        return 1.0 if np.isnan(measure[day]) else error_law("t", nu_u).pdf(miss) / sigma_u

    return density


def no_measure(day, h, errors):
    return 1.0


def bounded_particles(
    returns, mu, phi, sigma, rho, nu, skew=0.0, count=100_000, seed=0, measure=no_measure
):
    """A bootstrap filter that draws the t's scale from its prior, and so uses no formula for z.

    phi, sigma and rho may list those of several components.
    """
    generator, (a, b, _) = np.random.default_rng(seed), hansen_constants(nu, skew)
    phi, sigma, rho = (np.reshape(x, (-1, 1)) for x in (phi, sigma, rho))
    start = (rho * rho.T + np.diagflat(1 - rho**2)) * sigma * sigma.T / (1 - phi * phi.T)
    parts, total = np.linalg.cholesky(start) @ generator.standard_normal((len(phi), count)), 0.0
    mean = skew * np.sqrt(2 / np.pi)
    for day, r in enumerate(returns):
        h = mu + parts.sum(axis=0)
        moved = b * r * np.exp(-h / 2) + a
        root = np.sqrt((nu - 2) / generator.chisquare(nu, count))
        z = moved / (1 + skew * np.sign(moved)) / root
        mass = np.exp(-(z**2 + h) / 2) * b / root / np.sqrt(2 * np.pi)
        mass *= measure(day, h, r * np.exp(-h / 2))
        total += np.log(mass.mean())
        kept = np.searchsorted(mass.cumsum() / mass.sum(), (np.arange(count) + 0.5) / count)
        shocks = generator.normal(
            rho * (z[kept] - mean) / np.sqrt(1 - mean**2), np.sqrt(1 - rho**2)
        )
        parts = phi * parts[:, kept] + sigma * shocks
    return total


def fixed_grid(returns, law, mu, phi, sigma, rho, points=400, measure=no_measure):
    """Forward-backward on one fixed grid: the log-likelihood, and three paths of E[h]."""
    sd = sigma / np.sqrt(1 - phi**2)
    h, step = np.linspace(mu - 8 * sd, mu + 8 * sd, points, retstep=True)
    prior, total = stats.norm.pdf(h, mu, sd) * step, 0.0
    priors, posteriors, kernels = [], [], []
    for day, r in enumerate(returns):
        seen = not np.isnan(r)
        errors = r * np.exp(-h / 2) if seen else 0
        joint = prior * law.pdf(errors) * np.exp(-h / 2) if seen else prior
        joint = joint * measure(day, h, errors) if seen else joint
        total += np.log(joint.sum())
        centres = mu + phi * (h - mu) + sigma * rho * errors
        kernels.append(
            stats.norm.pdf(h, centres[:, None], sigma * np.sqrt(1 - seen * rho**2)) * step
        )
        priors.append(prior)
        posteriors.append(joint / joint.sum())
        prior = posteriors[-1] @ kernels[-1]
    smoothed = [posteriors[-1]]
    for t in range(len(returns) - 2, -1, -1):
        smoothed.append(posteriors[t] * (kernels[t] @ (smoothed[-1] / (priors[t + 1] + 1e-300))))
    paths = {"predicted": priors, "filtered": posteriors, "smoothed": smoothed[::-1]}
    return total, {kind: np.array(masses) @ h for kind, masses in paths.items()}


def dense_mixture(returns, alpha, transition, loading, start, sigma, rho, means, sds):
    """Equations (19) to (27) of the A-LMSV paper, with the newest value last in the state."""
    size = len(loading)
    state, covariance, last = np.zeros(size), start, np.eye(size)[-1]
    a = np.exp(sds**2 / 8)
    shock_variances = rho**2 * sigma**2 * (a / 2) ** 2 * sds**2 * np.exp(means)
    shock_variances += sigma**2 * (1 - rho**2)
    total = 0.0
    for r in returns:
        innovations = np.log(r**2) - alpha - means - loading @ state
        variances = loading @ covariance @ loading + sds**2
        densities = stats.norm.pdf(innovations, scale=np.sqrt(variances)) / len(means)
        total += np.log(densities.sum()) - np.log(abs(r))
        weights = densities / densities.sum()
        gains = [covariance @ loading / variance for variance in variances]
        state = state + sum(w * k * e for w, k, e in zip(weights, gains, innovations, strict=True))
        covariance = sum(
            w * (np.eye(size) - np.outer(k, loading)) @ covariance
            for w, k in zip(weights, gains, strict=True)
        )
        shock_mean = np.sign(r) * rho * sigma * weights @ (a * np.exp(means / 2))
        state = transition @ state + last * shock_mean
        covariance = transition @ covariance @ transition.T
        covariance += weights @ shock_variances * np.outer(last, last)
    return total


def dense_quadrature(returns, mu, transition, loading, shock, start, rho):
    """The filter of the design, with dense matrices and a fine grid for normal errors."""
    z = np.linspace(-8, 8, 801)
    state, covariance, total = np.zeros(len(shock)), start, 0.0
    for r in returns:
        variance = loading @ covariance @ loading
        delta = np.sqrt(variance) * z
        h = mu + loading @ state + delta
        mass = stats.norm.pdf(z) * (z[1] - z[0]) * stats.norm.pdf(r, scale=np.exp(h / 2))
        total += np.log(mass.sum())
        both = np.array([delta, r * np.exp(-h / 2)])
        mean, cov = both @ mass / mass.sum(), np.cov(both, aweights=mass, ddof=0)
        paths = np.array([transition @ covariance @ loading / variance, rho * shock])
        state = transition @ state + mean @ paths
        covariance = transition @ covariance @ transition.T + np.outer(shock, shock)
        covariance += paths.T @ (cov - np.diag([variance, 1])) @ paths
    return total


def fractional_weights(d, count):
    return special.binom(np.arange(count) + d - 1, np.arange(count))


def companion(ar):
    matrix = np.eye(len(ar), k=1)
    matrix[-1] = ar[::-1]
    return matrix


# stochvol 3.2.9, with 150,000 draws: the means and standard deviations of mu, phi, sigma and rho.
STOCHVOL = np.array([[-9.121, 0.9857, 0.1562, -0.825], [0.140, 0.0028, 0.0138, 0.037]])


def small_posterior(reference):
    """60 returns, options for `sample`, and by integration on a grid the log marginal likelihood
    and the posterior means of mu and sigma."""
    returns = reference.to_numpy()[:60]
    # The normal prior of sigma is cut at 0, so its mass must be found too.
    priors = {"mu": dist.Normal(-9.0, 1.0), "sigma": dist.Normal(0.3, 0.3)}
    mu, sigma = np.linspace(-12, -5.5, 23), np.linspace(0.001, 1.2, 19)
    logs = [
        fixed_grid(returns, error_law("normal"), m, 0.9, s, -0.5, points=60)[0]
        + stats.norm.logpdf(m, -9, 1)
        + stats.truncnorm.logpdf(s, -1, np.inf, 0.3, 0.3)
        for m, s in itertools.product(mu, sigma)
    ]
    surface = np.exp(np.reshape(logs, (23, 19)) - max(logs))
    mass, *sums = (
        integrate.simpson(integrate.trapezoid(surface * x, mu, axis=0), x=sigma)
        for x in (1, mu[:, None], sigma)
    )
    options = {"priors": priors, "fixed": {"phi": 0.9, "rho": -0.5}, "demean": False}
    return returns, options, max(logs) + np.log(mass), np.array(sums) / mass

"""Users' models: the three of the reference values, and the basic one."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpyro.distributions as dist

import svjax as sv

DYNAMICS = {
    "mu": sv.Parameter(0.0),
    "phi": sv.Parameter(0.95, lower=-1, upper=1),
    "sigma": sv.Parameter(0.2, lower=0),
}
LEVERAGE = {"rho": sv.Parameter(-0.3, lower=-1, upper=1)}


def drift(p, h):
    return p["mu"] + p["phi"] * (h - p["mu"])


def after(p, h, error):
    push = p["sigma"] * p["rho"] * error
    return dist.Normal(drift(p, h) + push, p["sigma"] * jnp.sqrt(1 - p["rho"] ** 2))


@sv.register
class Plain(sv.CustomSV):
    parameters = DYNAMICS

    def initial(self, p):
        return dist.Normal(p["mu"], p["sigma"] / jnp.sqrt(1 - p["phi"] ** 2))

    def observation(self, p, h):
        return dist.Normal(0.0, jnp.exp(h / 2))

    def transition(self, p, h, r):
        return dist.Normal(drift(p, h), p["sigma"])


@sv.register
class Basic(Plain):
    parameters = DYNAMICS | LEVERAGE

    def transition(self, p, h, r):
        return after(p, h, r * jnp.exp(-h / 2))


@sv.register
class InMean(Plain):
    parameters = Basic.parameters | {"level": sv.Parameter(0.0), "premium": sv.Parameter(0.0)}

    def observation(self, p, h):
        return dist.Normal(p["level"] + p["premium"] * jnp.exp(h), jnp.exp(h / 2))

    def transition(self, p, h, r):
        return after(p, h, (r - self.observation(p, h).mean) * jnp.exp(-h / 2))


@sv.register
class Threshold(Plain):
    parameters = DYNAMICS | {"slopes": sv.Parameter([-0.1, -0.1])}

    def transition(self, p, h, r):
        slope = jnp.where(r < 0, p["slopes"][0], p["slopes"][1])
        return dist.Normal(drift(p, h) + slope * r * jnp.exp(-h / 2), p["sigma"])


@sv.register
class Jumps(Plain):
    parameters = DYNAMICS | {
        "chance": sv.Parameter(0.01, lower=0, upper=1),
        "size": sv.Parameter(3.0, lower=0),
    }

    def observation(self, p, h):
        chances = dist.Categorical(jnp.array([1 - p["chance"], p["chance"]]))
        scales = jnp.sqrt(jnp.exp(h) + jnp.array([0, p["size"] ** 2]))
        return dist.MixtureSameFamily(chances, dist.Normal(0.0, scales))


@sv.register
class Network(Plain):
    def __init__(self, width=3):
        self.width = width
        news = eqx.nn.MLP("scalar", "scalar", width, 1, jnp.tanh, key=jax.random.key(0))
        self.parameters = DYNAMICS | {"news": sv.Parameter(news)}

    def transition(self, p, h, r):
        news = p["news"](r * jnp.exp(-h / 2)) - p["news"](0 * r)
        return dist.Normal(drift(p, h) + news, p["sigma"])


@sv.register
class Announced(Plain):
    """The regressor "event" raises that day's log-variance."""

    parameters = DYNAMICS | {"effect": sv.Parameter(0.0)}

    def observation(self, p, h, x):
        return dist.Normal(0.0, jnp.exp((h + p["effect"] * x["event"]) / 2))


USUAL = {"mu": 0.0, "phi": 0.98, "sigma": 0.15}
# By a grid filter in NumPy, on 100 times the first 2,500 returns of the S&P 500.
REFERENCES = [
    (InMean(), USUAL | {"rho": -0.7, "level": 0.03, "premium": -0.02}, -3628.6452),
    (Threshold(), USUAL | {"slopes": [-0.15, -0.05]}, -3710.9926),
    (Jumps(), USUAL | {"chance": 0.01, "size": 3.0}, -3681.5449),
]

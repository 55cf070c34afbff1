"""The losses and models that `compare` knows by name. The command line reads them without JAX."""

from svjax.models import GARCH_KINDS
from svjax.models.distributions import DISTRIBUTIONS

POSTERIOR = "posterior"
"""The `method` of a backtest that follows the posterior."""
LOG_SQUARE_HORIZONS = (1, 5, 10)
LOSSES = (
    "joint", "quantile", "log_score", "mse", "mae", "qlike",
    *(f"log_square_{days}" for days in LOG_SQUARE_HORIZONS),
)  # fmt: skip

RIVALS: dict[str, dict[str, object]] = {
    **{kind: {"name": "GARCH", "kind": kind} for kind in GARCH_KINDS},
    **{f"{x}-skew-t": {"name": "GARCH", "kind": x, "errors": "skew-t"} for x in GARCH_KINDS},
    "har": {"name": "HAR"},
}
_TAILED = [errors for errors in DISTRIBUTIONS if errors != "normal"]
NAMED_MODELS: dict[str, dict[str, object]] = {
    "sv": {"name": "SV"},
    **{f"sv-{errors}": {"name": "SV", "errors": errors} for errors in _TAILED},
    "sv-no-leverage": {"name": "SV", "leverage": False},
    "sv2": {"name": "SV", "order": 2},
    "two-component": {"name": "SV", "errors": "skew-t", "components": 2},
    "long-memory": {"name": "LongMemorySV"},
    **{f"long-memory-{errors}": {"name": "LongMemorySV", "errors": errors} for errors in _TAILED},
    "pool": {"name": "Pool"},
    **RIVALS,
}
"""Each as a saved file describes it."""

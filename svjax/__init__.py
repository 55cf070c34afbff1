"""Stochastic volatility models with leverage, in JAX.

The names in `__all__` are the public interface; the modules behind them may change. Each is
imported on first use, so that `import svjax` is quick and changes no setting of JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

import_module("svjax.runtime.forks")  # so that it sees a fork that comes before any other import

if TYPE_CHECKING:
    from svjax import datasets as datasets
    from svjax import plots as plots
    from svjax.bayes.evidence import LogEstimate as LogEstimate
    from svjax.bayes.factor.likelihood import particle_loglik as particle_loglik
    from svjax.bayes.factor.posterior import FactorPosterior as FactorPosterior
    from svjax.bayes.factor.priors import factor_priors as factor_priors
    from svjax.bayes.posterior import log_bayes_factor as log_bayes_factor
    from svjax.bayes.sampling import sample as sample
    from svjax.bayes.univariate.distribution import ReturnsDistribution as ReturnsDistribution
    from svjax.bayes.univariate.posterior import Posterior as Posterior
    from svjax.bayes.univariate.priors import PriorPredictive as PriorPredictive
    from svjax.bayes.univariate.priors import prior_predictive as prior_predictive
    from svjax.data.ranges import range_variance as range_variance
    from svjax.data.reader.public import read_measure as read_measure
    from svjax.data.reader.public import read_returns as read_returns
    from svjax.estimation.factors.result import FactorFit as FactorFit
    from svjax.estimation.fitting import fit as fit
    from svjax.estimation.likelihood import loglik as loglik
    from svjax.estimation.methods.grid import Grid as Grid
    from svjax.estimation.methods.iqml import IQML as IQML
    from svjax.estimation.methods.mixture import Mixture as Mixture
    from svjax.estimation.methods.qml import QML as QML
    from svjax.estimation.methods.qml import HarveyShephard as HarveyShephard
    from svjax.estimation.methods.quadrature import Quadrature as Quadrature
    from svjax.estimation.methods.warma import WARMA as WARMA
    from svjax.estimation.pool_result import PoolFit as PoolFit
    from svjax.estimation.result import Fit as Fit
    from svjax.estimation.simulation import simulate as simulate
    from svjax.exceptions import InputError as InputError
    from svjax.exceptions import SVWarning as SVWarning
    from svjax.forecasting.predictive import Predictive as Predictive
    from svjax.forecasting.scenarios import PanelScenarios as PanelScenarios
    from svjax.forecasting.scenarios import Scenarios as Scenarios
    from svjax.loading import load as load
    from svjax.models.factor import FactorSV as FactorSV
    from svjax.models.garch import GARCH as GARCH
    from svjax.models.long_memory import LongMemorySV as LongMemorySV
    from svjax.models.pool import Pool as Pool
    from svjax.models.simulation import FactorSimulation as FactorSimulation
    from svjax.models.simulation import Simulation as Simulation
    from svjax.models.sv import SV as SV
    from svjax.report.table import FitTable as FitTable
    from svjax.report.table import fit_table as fit_table
    from svjax.studies.asymmetry import asymmetry as asymmetry
    from svjax.studies.backtesting.comparison import Comparison as Comparison
    from svjax.studies.backtesting.result import Backtest as Backtest
    from svjax.studies.backtesting.var_tests import var_tests as var_tests
    from svjax.studies.hypotheses.named import order_test as order_test
    from svjax.studies.hypotheses.named import skew_test as skew_test
    from svjax.studies.hypotheses.named import tail_test as tail_test
    from svjax.studies.hypotheses.ratio import lr_test as lr_test
    from svjax.studies.hypotheses.result import HypothesisTest as HypothesisTest
    from svjax.studies.hypotheses.wald import wald_test as wald_test
    from svjax.studies.leverage import LeverageResult as LeverageResult
    from svjax.studies.leverage import LeverageTest as LeverageTest
    from svjax.studies.leverage import leverage_test as leverage_test
    from svjax.studies.order import OrderSelection as OrderSelection
    from svjax.studies.order import select_order as select_order
    from svjax.studies.out_of_sample import backtest as backtest
    from svjax.studies.out_of_sample import compare as compare
    from svjax.studies.portfolios.comparison import PanelComparison as PanelComparison
    from svjax.studies.portfolios.result import PanelBacktest as PanelBacktest
    from svjax.studies.replication.many import fit_many as fit_many
    from svjax.studies.replication.monte_carlo import monte_carlo as monte_carlo
    from svjax.studies.replication.study import Study as Study

_HOMES = {
    "Backtest": "studies.backtesting.result",
    "Comparison": "studies.backtesting.comparison",
    "FactorFit": "estimation.factors.result",
    "FactorPosterior": "bayes.factor.posterior",
    "FactorSV": "models.factor",
    "FactorSimulation": "models.simulation",
    "Fit": "estimation.result",
    "FitTable": "report.table",
    "GARCH": "models.garch",
    "Grid": "estimation.methods.grid",
    "HarveyShephard": "estimation.methods.qml",
    "HypothesisTest": "studies.hypotheses.result",
    "IQML": "estimation.methods.iqml",
    "InputError": "exceptions",
    "LeverageResult": "studies.leverage",
    "LeverageTest": "studies.leverage",
    "LogEstimate": "bayes.evidence",
    "LongMemorySV": "models.long_memory",
    "Mixture": "estimation.methods.mixture",
    "OrderSelection": "studies.order",
    "PanelScenarios": "forecasting.scenarios",
    "PanelBacktest": "studies.portfolios.result",
    "PanelComparison": "studies.portfolios.comparison",
    "Pool": "models.pool",
    "PoolFit": "estimation.pool_result",
    "Posterior": "bayes.univariate.posterior",
    "Predictive": "forecasting.predictive",
    "PriorPredictive": "bayes.univariate.priors",
    "QML": "estimation.methods.qml",
    "Quadrature": "estimation.methods.quadrature",
    "ReturnsDistribution": "bayes.univariate.distribution",
    "SV": "models.sv",
    "SVWarning": "exceptions",
    "Scenarios": "forecasting.scenarios",
    "Simulation": "models.simulation",
    "Study": "studies.replication.study",
    "WARMA": "estimation.methods.warma",
    "asymmetry": "studies.asymmetry",
    "backtest": "studies.out_of_sample",
    "compare": "studies.out_of_sample",
    "datasets": "datasets",
    "factor_priors": "bayes.factor.priors",
    "fit": "estimation.fitting",
    "fit_many": "studies.replication.many",
    "fit_table": "report.table",
    "leverage_test": "studies.leverage",
    "load": "loading",
    "log_bayes_factor": "bayes.posterior",
    "loglik": "estimation.likelihood",
    "lr_test": "studies.hypotheses.ratio",
    "monte_carlo": "studies.replication.monte_carlo",
    "order_test": "studies.hypotheses.named",
    "particle_loglik": "bayes.factor.likelihood",
    "plots": "plots",
    "prior_predictive": "bayes.univariate.priors",
    "range_variance": "data.ranges",
    "read_measure": "data.reader.public",
    "read_returns": "data.reader.public",
    "sample": "bayes.sampling",
    "select_order": "studies.order",
    "simulate": "estimation.simulation",
    "skew_test": "studies.hypotheses.named",
    "tail_test": "studies.hypotheses.named",
    "var_tests": "studies.backtesting.var_tests",
    "wald_test": "studies.hypotheses.wald",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'svjax' has no attribute {name!r}")
    module = import_module(f"svjax.{_HOMES[name]}")
    globals()[name] = module if _HOMES[name] == name else getattr(module, name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

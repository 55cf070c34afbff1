"""Stochastic volatility models with leverage, in JAX.

The names in `__all__` are the public interface; the modules behind them may change. Each is
imported on first use, so that `import svjax` is quick and changes no setting of JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.6.0"

import_module("svjax.runtime.forks")  # so that it sees a fork that comes before any other import

if TYPE_CHECKING:
    from svjax import datasets as datasets
    from svjax import functional as functional
    from svjax import plots as plots
    from svjax.bayes.api import sample as sample
    from svjax.bayes.evidence import LogEstimate as LogEstimate
    from svjax.bayes.factor.likelihood import particle_loglik as particle_loglik
    from svjax.bayes.factor.posterior import FactorPosterior as FactorPosterior
    from svjax.bayes.factor.priors import factor_priors as factor_priors
    from svjax.bayes.posterior import log_bayes_factor as log_bayes_factor
    from svjax.bayes.series.distribution import ReturnsDistribution as ReturnsDistribution
    from svjax.bayes.series.posterior import Posterior as Posterior
    from svjax.bayes.series.priors import PriorPredictive as PriorPredictive
    from svjax.bayes.series.priors import prior_predictive as prior_predictive
    from svjax.data.holdings import Holdings as Holdings
    from svjax.data.ranges import range_variance as range_variance
    from svjax.data.reader.positions.public import read_holdings as read_holdings
    from svjax.data.reader.public import read_measure as read_measure
    from svjax.data.reader.public import read_returns as read_returns
    from svjax.estimation.api import fit as fit
    from svjax.estimation.likelihood import loglik as loglik
    from svjax.estimation.methods.custom import Estimator as Estimator
    from svjax.estimation.methods.grid import Grid as Grid
    from svjax.estimation.methods.iqml import IQML as IQML
    from svjax.estimation.methods.mixture import Mixture as Mixture
    from svjax.estimation.methods.qml import QML as QML
    from svjax.estimation.methods.qml import HarveyShephard as HarveyShephard
    from svjax.estimation.methods.quadrature import Quadrature as Quadrature
    from svjax.estimation.methods.warma import WARMA as WARMA
    from svjax.estimation.optimize.bfgs import bfgs as bfgs
    from svjax.estimation.results.factor import FactorFit as FactorFit
    from svjax.estimation.results.fit import Fit as Fit
    from svjax.estimation.results.panel_pool import PanelPoolFit as PanelPoolFit
    from svjax.estimation.results.pool import PoolFit as PoolFit
    from svjax.estimation.simulation import simulate as simulate
    from svjax.exceptions import InputError as InputError
    from svjax.exceptions import SVWarning as SVWarning
    from svjax.extending import register as register
    from svjax.forecasting.predictive import Predictive as Predictive
    from svjax.forecasting.scenarios import PanelScenarios as PanelScenarios
    from svjax.forecasting.scenarios import Scenarios as Scenarios
    from svjax.loading import load as load
    from svjax.models.custom.declared import Parameter as Parameter
    from svjax.models.custom.errors import ErrorDistribution as ErrorDistribution
    from svjax.models.custom.model import CustomSV as CustomSV
    from svjax.models.factor import FactorSV as FactorSV
    from svjax.models.garch import GARCH as GARCH
    from svjax.models.long_memory import LongMemorySV as LongMemorySV
    from svjax.models.pool import Pool as Pool
    from svjax.models.simulation import FactorSimulation as FactorSimulation
    from svjax.models.simulation import Simulation as Simulation
    from svjax.models.sv import SV as SV
    from svjax.report.table import FitTable as FitTable
    from svjax.report.table import fit_table as fit_table
    from svjax.studies.backtest.api import backtest as backtest
    from svjax.studies.backtest.api import compare as compare
    from svjax.studies.backtest.comparison import Comparison as Comparison
    from svjax.studies.backtest.comparison import PanelComparison as PanelComparison
    from svjax.studies.backtest.loss_tests import diebold_mariano as diebold_mariano
    from svjax.studies.backtest.loss_tests import model_confidence_set as model_confidence_set
    from svjax.studies.backtest.panel_result import PanelBacktest as PanelBacktest
    from svjax.studies.backtest.series_result import Backtest as Backtest
    from svjax.studies.backtest.var_tests import var_tests as var_tests
    from svjax.studies.hypotheses.asymmetry import asymmetry as asymmetry
    from svjax.studies.hypotheses.leverage import LeverageResult as LeverageResult
    from svjax.studies.hypotheses.leverage import LeverageTest as LeverageTest
    from svjax.studies.hypotheses.leverage import leverage_test as leverage_test
    from svjax.studies.hypotheses.named import order_test as order_test
    from svjax.studies.hypotheses.named import skew_test as skew_test
    from svjax.studies.hypotheses.named import tail_test as tail_test
    from svjax.studies.hypotheses.order import OrderSelection as OrderSelection
    from svjax.studies.hypotheses.order import select_order as select_order
    from svjax.studies.hypotheses.ratio import lr_test as lr_test
    from svjax.studies.hypotheses.result import HypothesisTest as HypothesisTest
    from svjax.studies.hypotheses.wald import wald_test as wald_test
    from svjax.studies.monte_carlo.api import monte_carlo as monte_carlo
    from svjax.studies.monte_carlo.many import fit_many as fit_many
    from svjax.studies.monte_carlo.study import Study as Study

_HOMES = {
    "Backtest": "studies.backtest.series_result",
    "Comparison": "studies.backtest.comparison",
    "CustomSV": "models.custom.model",
    "ErrorDistribution": "models.custom.errors",
    "Estimator": "estimation.methods.custom",
    "FactorFit": "estimation.results.factor",
    "FactorPosterior": "bayes.factor.posterior",
    "FactorSV": "models.factor",
    "FactorSimulation": "models.simulation",
    "Fit": "estimation.results.fit",
    "FitTable": "report.table",
    "GARCH": "models.garch",
    "Grid": "estimation.methods.grid",
    "HarveyShephard": "estimation.methods.qml",
    "Holdings": "data.holdings",
    "HypothesisTest": "studies.hypotheses.result",
    "IQML": "estimation.methods.iqml",
    "InputError": "exceptions",
    "LeverageResult": "studies.hypotheses.leverage",
    "LeverageTest": "studies.hypotheses.leverage",
    "LogEstimate": "bayes.evidence",
    "LongMemorySV": "models.long_memory",
    "Mixture": "estimation.methods.mixture",
    "OrderSelection": "studies.hypotheses.order",
    "PanelBacktest": "studies.backtest.panel_result",
    "PanelComparison": "studies.backtest.comparison",
    "PanelPoolFit": "estimation.results.panel_pool",
    "PanelScenarios": "forecasting.scenarios",
    "Parameter": "models.custom.declared",
    "Pool": "models.pool",
    "PoolFit": "estimation.results.pool",
    "Posterior": "bayes.series.posterior",
    "Predictive": "forecasting.predictive",
    "PriorPredictive": "bayes.series.priors",
    "QML": "estimation.methods.qml",
    "Quadrature": "estimation.methods.quadrature",
    "ReturnsDistribution": "bayes.series.distribution",
    "SV": "models.sv",
    "SVWarning": "exceptions",
    "Scenarios": "forecasting.scenarios",
    "Simulation": "models.simulation",
    "Study": "studies.monte_carlo.study",
    "WARMA": "estimation.methods.warma",
    "asymmetry": "studies.hypotheses.asymmetry",
    "backtest": "studies.backtest.api",
    "bfgs": "estimation.optimize.bfgs",
    "compare": "studies.backtest.api",
    "datasets": "datasets",
    "diebold_mariano": "studies.backtest.loss_tests",
    "factor_priors": "bayes.factor.priors",
    "fit": "estimation.api",
    "fit_many": "studies.monte_carlo.many",
    "fit_table": "report.table",
    "functional": "functional",
    "leverage_test": "studies.hypotheses.leverage",
    "load": "loading",
    "log_bayes_factor": "bayes.posterior",
    "loglik": "estimation.likelihood",
    "lr_test": "studies.hypotheses.ratio",
    "model_confidence_set": "studies.backtest.loss_tests",
    "monte_carlo": "studies.monte_carlo.api",
    "order_test": "studies.hypotheses.named",
    "particle_loglik": "bayes.factor.likelihood",
    "plots": "plots",
    "prior_predictive": "bayes.series.priors",
    "range_variance": "data.ranges",
    "read_holdings": "data.reader.positions.public",
    "read_measure": "data.reader.public",
    "read_returns": "data.reader.public",
    "register": "extending",
    "sample": "bayes.api",
    "select_order": "studies.hypotheses.order",
    "simulate": "estimation.simulation",
    "skew_test": "studies.hypotheses.named",
    "tail_test": "studies.hypotheses.named",
    "var_tests": "studies.backtest.var_tests",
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

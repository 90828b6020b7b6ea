"""Dependent inputs for stochastic simulation."""

from covary import stopping as _stopping  # noqa: F401 (first, for the command's signals)

# isort: split
from covary import changes as _changes  # noqa: F401 (it registers what Model.scaled and the like do)
from covary.coordinates.mapped import Mapped
from covary.copulas.archimedean.clayton import ClaytonCopula
from covary.copulas.archimedean.frank import FrankCopula
from covary.copulas.archimedean.gumbel import GumbelCopula
from covary.copulas.base import Copula
from covary.copulas.cells.chessboard import Chessboard
from covary.copulas.cells.empirical import EmpiricalCopula
from covary.copulas.elliptical import EllipticalCopula
from covary.copulas.gaussian import GaussianCopula
from covary.copulas.student import StudentCopula
from covary.copulas.vines.vine import Vine
from covary.correlation.matching import correlation_bounds, implied_correlation, match_correlation
from covary.correlation.nearest import nearest_correlation
from covary.diagnostics.arrivals.plots import plot_arrivals
from covary.diagnostics.check import check
from covary.diagnostics.outcome_plots import plot_outcomes, plot_variance_time
from covary.diagnostics.plots import (
    plot_correlations,
    plot_cross_correlations,
    plot_density,
    plot_lag_scatter,
    plot_pair,
    plot_paths,
    plot_qq,
    plot_seasons,
)
from covary.diagnostics.report import Report
from covary.diagnostics.study_plot import plot_study
from covary.diagnostics.survival import plot_survival
from covary.engine.batch import Batch
from covary.engine.inputs import Inputs
from covary.engine.model import Model
from covary.engine.parameters.constraints import POSITIVE, REAL
from covary.engine.parameters.fields import parameter
from covary.engine.run.stream import Stream
from covary.errors import (
    CovaryError,
    DataError,
    FitWarning,
    InfeasibleError,
    NumericalWarning,
    RepairWarning,
    ReplicationError,
)
from covary.files.examples import example_path
from covary.files.models import load, save
from covary.files.tables import read_table
from covary.fitting.api import fit, fit_marginal
from covary.fitting.arrivals.fit import fit_arrivals
from covary.fitting.copulas.fit import fit_copula
from covary.fitting.dependence.autoregression.order_statistics import artafit_objective
from covary.fitting.empirical_series import fit_empirical_series
from covary.fitting.many import fit_many
from covary.fitting.multivariate_johnson import multivariate_johnson
from covary.fitting.results.fit import Fit
from covary.fitting.tes_and_gamma import fit_gamma_ar, fit_tes
from covary.marginals.base import Marginal
from covary.marginals.beta import Beta
from covary.marginals.bezier.distribution import Bezier
from covary.marginals.derived.mixture import Mixture
from covary.marginals.derived.rounded import Rounded
from covary.marginals.derived.scaled import Scaled
from covary.marginals.derived.shifted import Shifted
from covary.marginals.derived.truncated import Truncated
from covary.marginals.derived.zero_inflated import ZeroInflated
from covary.marginals.discrete.binomial import Binomial, NegativeBinomial
from covary.marginals.discrete.finite import Bernoulli, Constant, Discrete
from covary.marginals.discrete.poisson import Poisson
from covary.marginals.empirical import Empirical
from covary.marginals.empirical_spline import EmpiricalSpline
from covary.marginals.exponential import Exponential
from covary.marginals.foreign import as_marginal
from covary.marginals.g_and_h import GAndH
from covary.marginals.gamma import Gamma
from covary.marginals.hyperexponential import Hyperexponential
from covary.marginals.inverse_gamma import InverseGamma
from covary.marginals.johnson.moments import johnson_from_moments
from covary.marginals.johnson.sb import JohnsonSB
from covary.marginals.johnson.sl import JohnsonSL
from covary.marginals.johnson.sn import JohnsonSN
from covary.marginals.johnson.su import JohnsonSU
from covary.marginals.log_logistic import LogLogistic
from covary.marginals.lognormal import Lognormal
from covary.marginals.metalog import Metalog
from covary.marginals.normal import Normal
from covary.marginals.pearson import pearson_from_moments
from covary.marginals.pert import PERT
from covary.marginals.student_t import StudentT
from covary.marginals.triangular import Triangular
from covary.marginals.uniform import Uniform
from covary.marginals.weibull import Weibull
from covary.processes.arrivals.process import Arrivals
from covary.processes.arta import ARTA
from covary.processes.empirical.series import EmpiricalSeries
from covary.processes.learned.series import LearnedSeries
from covary.processes.lewis.coupled import CoupledGamma
from covary.processes.lewis.earma import EARMA, EMA
from covary.processes.lewis.gamma import GammaAR, GammaARMA, GammaMA
from covary.processes.lewis.gaver_lewis import GaverLewisAR
from covary.processes.lewis.switching import EAR, NEAR, NMEAR
from covary.processes.memory.parts import LongMemory
from covary.processes.seasonal.process import SeasonalVARTA
from covary.processes.tes.process import TES
from covary.processes.varta import VARTA
from covary.processes.varying import Varying
from covary.studies.replicate import replicate
from covary.studies.replications import Replications
from covary.studies.study import Study
from covary.studies.unconstrained import unconstrained
from covary.vectors.bezier import BivariateBezier
from covary.vectors.extremal import ExtremalMixture
from covary.vectors.gibbs import Gibbs
from covary.vectors.joint import Joint
from covary.vectors.kernel_density import KernelDensity
from covary.vectors.mixing import split_r_hat
from covary.vectors.norta import NORTA
from covary.vectors.rejection import Rejection
from covary.vectors.sequential import Sequential

__version__ = "0.1.0"

__all__ = [
    "ARTA",
    "EAR",
    "EARMA",
    "EMA",
    "NEAR",
    "NMEAR",
    "NORTA",
    "PERT",
    "POSITIVE",
    "REAL",
    "TES",
    "VARTA",
    "Arrivals",
    "Batch",
    "Bernoulli",
    "Beta",
    "Bezier",
    "Binomial",
    "BivariateBezier",
    "Chessboard",
    "ClaytonCopula",
    "Constant",
    "Copula",
    "CoupledGamma",
    "CovaryError",
    "DataError",
    "Discrete",
    "EllipticalCopula",
    "Empirical",
    "EmpiricalCopula",
    "EmpiricalSeries",
    "EmpiricalSpline",
    "Exponential",
    "ExtremalMixture",
    "Fit",
    "FitWarning",
    "FrankCopula",
    "GAndH",
    "Gamma",
    "GammaAR",
    "GammaARMA",
    "GammaMA",
    "GaussianCopula",
    "GaverLewisAR",
    "Gibbs",
    "GumbelCopula",
    "Hyperexponential",
    "InfeasibleError",
    "Inputs",
    "InverseGamma",
    "JohnsonSB",
    "JohnsonSL",
    "JohnsonSN",
    "JohnsonSU",
    "Joint",
    "KernelDensity",
    "LearnedSeries",
    "LogLogistic",
    "Lognormal",
    "LongMemory",
    "Mapped",
    "Marginal",
    "Metalog",
    "Mixture",
    "Model",
    "NegativeBinomial",
    "Normal",
    "NumericalWarning",
    "Poisson",
    "Rejection",
    "RepairWarning",
    "ReplicationError",
    "Replications",
    "Report",
    "Rounded",
    "Scaled",
    "SeasonalVARTA",
    "Sequential",
    "Shifted",
    "Stream",
    "StudentCopula",
    "StudentT",
    "Study",
    "Triangular",
    "Truncated",
    "Uniform",
    "Varying",
    "Vine",
    "Weibull",
    "ZeroInflated",
    "artafit_objective",
    "as_marginal",
    "check",
    "correlation_bounds",
    "example_path",
    "fit",
    "fit_arrivals",
    "fit_copula",
    "fit_empirical_series",
    "fit_gamma_ar",
    "fit_many",
    "fit_marginal",
    "fit_tes",
    "implied_correlation",
    "johnson_from_moments",
    "load",
    "match_correlation",
    "multivariate_johnson",
    "nearest_correlation",
    "parameter",
    "pearson_from_moments",
    "plot_arrivals",
    "plot_correlations",
    "plot_cross_correlations",
    "plot_density",
    "plot_lag_scatter",
    "plot_outcomes",
    "plot_pair",
    "plot_paths",
    "plot_qq",
    "plot_seasons",
    "plot_study",
    "plot_survival",
    "plot_variance_time",
    "read_table",
    "replicate",
    "save",
    "split_r_hat",
    "unconstrained",
]

"""The public names, which `aptjax` imports when the first of them is used."""

from aptjax import datasets, plots, properties
from aptjax.adapters.numpyro import to_numpyro
from aptjax.data.life_tests import (
    adaptive_progressive_censored,
    progressive_hybrid_censored,
    progressively_censored,
    type_i_censored,
    type_i_hybrid_censored,
    type_ii_censored,
    type_ii_hybrid_censored,
)
from aptjax.data.lifetimes import Lifetimes
from aptjax.errors import DataError, FitWarning
from aptjax.estimators.objective import objective
from aptjax.families.catalogue import (
    ALTW,
    APE,
    APTEBII,
    APTEE,
    APTL,
    APTW,
    EAPE,
    EMOE,
    GOLLE,
    MOE,
    MOLE,
    OEHLE,
    TGE,
    APEr,
    APGamma,
    BetaExponential,
    BurrIII,
    DefectiveGompertz,
    Erlang,
    ExpExponential,
    Exponential,
    ExtendedExponential,
    Frechet,
    Gamma,
    Gompertz,
    Lindley,
    LindleyWeibull,
    LogLogistic,
    LogNormal,
    Lomax,
    NadarajahHaghighi,
    Weibull,
    alpha_log,
    alpha_power,
    beta_generated,
    cured,
    exponentiated,
    kumaraswamy,
    lindley_generated,
    marshall_olkin,
    mixture,
    odd_half_logistic,
    odd_log_logistic,
    shifted,
    transmuted,
)
from aptjax.families.custom.define import define_baseline, define_generator
from aptjax.families.custom.naming import define_family
from aptjax.families.distribution import Distribution, Family
from aptjax.families.parameters import Between, Positive, Real
from aptjax.fitting.estimate import Estimate, estimate
from aptjax.inference.comparison import compare
from aptjax.inference.competing import CompetingRisks, fit_competing_risks
from aptjax.inference.derived import derived
from aptjax.inference.empirical import describe_sample, kaplan_meier
from aptjax.inference.fit import Fit, fit
from aptjax.inference.likelihood_ratio import LikelihoodRatio, lr_test
from aptjax.inference.posterior.posterior import Posterior, posterior
from aptjax.inference.predictions import Prediction
from aptjax.inference.profiles.parameters import Profile
from aptjax.inference.zero_failures import zero_failure_bound
from aptjax.io import read
from aptjax.models.regression import Regression, regression
from aptjax.optimise.status import Status
from aptjax.report.document import Summary, export
from aptjax.studies.manifest import StudyError
from aptjax.studies.simulation import load_study, simulate
from aptjax.studies.study import Study
from aptjax.version import __version__

__all__ = [
    "ALTW",
    "APE",
    "APTEBII",
    "APTEE",
    "APTL",
    "APTW",
    "EAPE",
    "EMOE",
    "GOLLE",
    "MOE",
    "MOLE",
    "OEHLE",
    "TGE",
    "APEr",
    "APGamma",
    "BetaExponential",
    "Between",
    "BurrIII",
    "CompetingRisks",
    "DataError",
    "DefectiveGompertz",
    "Distribution",
    "Erlang",
    "Estimate",
    "ExpExponential",
    "Exponential",
    "ExtendedExponential",
    "Family",
    "Fit",
    "FitWarning",
    "Frechet",
    "Gamma",
    "Gompertz",
    "Lifetimes",
    "LikelihoodRatio",
    "Lindley",
    "LindleyWeibull",
    "LogLogistic",
    "LogNormal",
    "Lomax",
    "NadarajahHaghighi",
    "Positive",
    "Posterior",
    "Prediction",
    "Profile",
    "Real",
    "Regression",
    "Status",
    "Study",
    "StudyError",
    "Summary",
    "Weibull",
    "__version__",
    "adaptive_progressive_censored",
    "alpha_log",
    "alpha_power",
    "beta_generated",
    "compare",
    "cured",
    "datasets",
    "define_baseline",
    "define_family",
    "define_generator",
    "derived",
    "describe_sample",
    "estimate",
    "exponentiated",
    "export",
    "fit",
    "fit_competing_risks",
    "kaplan_meier",
    "kumaraswamy",
    "lindley_generated",
    "load_study",
    "lr_test",
    "marshall_olkin",
    "mixture",
    "objective",
    "odd_half_logistic",
    "odd_log_logistic",
    "plots",
    "posterior",
    "progressive_hybrid_censored",
    "progressively_censored",
    "properties",
    "read",
    "regression",
    "shifted",
    "simulate",
    "to_numpyro",
    "transmuted",
    "type_i_censored",
    "type_i_hybrid_censored",
    "type_ii_censored",
    "type_ii_hybrid_censored",
    "zero_failure_bound",
]

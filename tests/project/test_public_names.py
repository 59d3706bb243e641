"""What later releases must keep. A change to these lists is a change to that promise."""

import functools
import inspect
import types

import pytest

import aptjax as apt
from aptjax.families.catalogue import FAMILIES, GENERATORS
from aptjax.families.family import AbstractFamily

NAMES = {
    apt: """
        Exponential Weibull Gamma Erlang ExtendedExponential Lindley BurrIII LogLogistic Lomax
        Frechet Gompertz NadarajahHaghighi LogNormal
        APE APTEE APTL APTW APTEBII APEr APGamma EAPE ExpExponential MOE TGE GOLLE EMOE MOLE ALTW
        LindleyWeibull BetaExponential OEHLE
        alpha_power exponentiated marshall_olkin transmuted odd_log_logistic odd_half_logistic
        alpha_log beta_generated kumaraswamy lindley_generated shifted
        cured mixture DefectiveGompertz
        Family Distribution define_baseline define_generator define_family Positive Real Between
        Lifetimes read type_i_censored type_ii_censored progressively_censored
        type_i_hybrid_censored type_ii_hybrid_censored
        progressive_hybrid_censored adaptive_progressive_censored
        describe_sample kaplan_meier
        fit Fit Status Profile Summary objective estimate Estimate derived zero_failure_bound
        regression Regression Prediction posterior Posterior
        compare lr_test LikelihoodRatio fit_competing_risks CompetingRisks
        simulate load_study Study export to_numpyro
        DataError FitWarning StudyError datasets plots properties __version__
    """,
    apt.properties: """
        central_moment incomplete_moment lmoment pwm mgf bowley_skewness moors_kurtosis
        renyi_entropy mean_residual_life residual_moment mean_waiting_time order_statistic
        joint_order_pdf stress_strength stochastic_order StochasticOrder hazard_shape
    """,
    apt.plots: """
        histogram survival hazard box ttt pp qq probability profile incidence curve overview
    """,
    apt.datasets: "load names Dataset",
}
CRITERIA = "loglik k n aic aicc bic hqic"
LIFETIMES = "time event upper entry cutoff weights covariates shape intervals"
ATTRIBUTES = {
    apt.Family: "name expression parameters from_unconstrained",
    apt.Distribution: """
        family params unconstrained batch_shape pdf logpdf cdf logcdf sf logsf hazard cumhazard
        ppf isf sample mean var std median mode moment skewness kurtosis entropy
    """,
    apt.Lifetimes: LIFETIMES,
    apt.datasets.Dataset: f"{LIFETIMES} name description credit cause",
    apt.Fit: f"""
        {CRITERIA} loc iloc
        family method data shape failures params fixed dist objective status converged
        unbounded rival se cov interval quantile_interval reliability_interval profile gof
        summary plot to_frame model effects at residuals
    """,
    apt.Regression: "family formulas covariates name dist",
    apt.Posterior: """
        loc iloc
        family shape mean median sd error log_evidence estimate interval quantile_interval
        reliability_interval draws to_frame summary plot
    """,
    apt.Prediction: "dist quantile_interval reliability_interval",
    apt.CompetingRisks: f"""
        {CRITERIA} fits causes shape converged sf cumulative_incidence observed_incidence
        summary plot to_frame
    """,
    apt.Estimate: "params dist objective status converged",
    apt.Profile: "parameter values objective deviance level cutoff pieces note",
    apt.LikelihoodRatio: "statistic df p_value p_naive boot note to_frame",
    apt.Summary: "tables",
    apt.Study: "design complete estimates sample summary ranks table plot",
    apt.properties.StochasticOrder: "likelihood_ratio hazard_rate mean_residual_life usual",
}
# What `Family` inherits from `AbstractFamily`: the internal contract, which is not promised.
INTERNAL = """
    functions inverse place location level limit
    current has_formula
    has_scale with_lifetime is_log_concave is_defective at_infinity components strata
"""
# The arguments that may be given by position. All others are keywords, and so can be reordered.
POSITIONAL = {
    apt.fit: "family data method",
    apt.estimate: "family data method",
    apt.objective: "dist data method",
    apt.compare: "families data method",
    apt.lr_test: "null_fit full_fit",
    apt.fit_competing_risks: "family time cause method",
    apt.export: "table path",
    apt.define_family: "name family",
    apt.derived: "function fits",
    apt.posterior: "family data",
    apt.Posterior.estimate: "self loss",
    apt.Posterior.interval: "self kind",
    apt.zero_failure_bound: "family data",
    apt.Fit.interval: "self kind",
    apt.Fit.summary: "self",
    apt.Fit.plot: "self",
    apt.Fit.effects: "self kind",
    apt.Fit.at: "self covariates",
    apt.Fit.residuals: "self kind",
}
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in NAMES
    for name in module.__all__
    if name != "__version__"
}


def label(thing):
    return getattr(thing, "__qualname__", getattr(thing, "__name__", ""))


def attributes_of(cls):
    declared = [name for base in cls.__mro__ for name in inspect.get_annotations(base)]
    # `tree_` marks JAX's protocol for pytrees.
    names = {*dir(cls), *declared} - (set(dir(tuple)) if issubclass(cls, tuple) else set())
    names -= set(INTERNAL.split()) if issubclass(cls, AbstractFamily) else set()
    return {name for name in names if not name.startswith(("_", "tree_"))}


@pytest.mark.parametrize("module", NAMES, ids=label)
def test_a_module_has_its_names_and_no_others(module):
    assert sorted(module.__all__) == sorted(NAMES[module].split())
    strays = {
        name
        for name, value in vars(module).items()
        if not (name in module.__all__ or name.startswith("_") or inspect.ismodule(value))
    }
    assert strays == set()


def test_the_whole_catalogue_is_public():
    assert all(getattr(apt, name) is entry for name, entry in (FAMILIES | GENERATORS).items())


@pytest.mark.parametrize("cls", ATTRIBUTES, ids=label)
def test_a_class_has_its_attributes_and_no_others(cls):
    assert attributes_of(cls) == set(ATTRIBUTES[cls].split())


def test_statuses_keep_their_numbers():
    names = "CONVERGED BOUNDARY FLAT NO_SOLUTION NOT_CONVERGED INVALID_DATA"
    assert [(int(status), status.name) for status in apt.Status] == list(enumerate(names.split()))


@pytest.mark.parametrize("function", POSITIONAL, ids=label)
def test_options_are_keywords(function):
    parameters = inspect.signature(function).parameters.values()
    found = [each.name for each in parameters if each.kind is not each.KEYWORD_ONLY]
    assert found == POSITIONAL[function].split()


@pytest.mark.parametrize("name", PUBLIC)
def test_a_name_has_its_own_docstring_and_an_example(name):
    thing = PUBLIC[name]
    assert thing.__doc__
    assert thing.__doc__ != type(thing).__doc__
    assert ">>> " in thing.__doc__


@pytest.mark.parametrize("cls", ATTRIBUTES, ids=label)
def test_methods_and_properties_have_docstrings(cls):
    members = {name: inspect.getattr_static(cls, name, None) for name in attributes_of(cls)}
    computed = (property, staticmethod, functools.cached_property, types.FunctionType)
    assert [name for name, x in members.items() if isinstance(x, computed) and not x.__doc__] == []

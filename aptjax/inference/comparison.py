"""Several families, or several methods, on the same data: a table with the best first."""

import itertools
import warnings
from collections.abc import Callable, Container, Iterable, Mapping, Sized
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from aptjax.data.batch import Batch, as_batch
from aptjax.data.validation import diagnosis
from aptjax.errors import DataError, checked_count, unknown
from aptjax.estimators.methods import as_estimator, check_can_fit
from aptjax.families.distribution import Family
from aptjax.fitting.constraints import Bounds, Values, constraints_for
from aptjax.fitting.explanation import explanation
from aptjax.fitting.record import Record
from aptjax.fitting.solve import fit_record
from aptjax.inference import goodness
from aptjax.inference.competing import CompetingRisks, fit_causes_quietly
from aptjax.inference.fit import Fit, record_of
from aptjax.inference.results import CRITERIA
from aptjax.io.groups import by_group, grouped, with_names
from aptjax.models.model import Model
from aptjax.models.regression import Regression, as_model, as_subject, covariates_of
from aptjax.optimise.status import Status
from aptjax.runtime.devices import in_threads
from aptjax.runtime.tracing import require_concrete, require_eager

if TYPE_CHECKING:
    import pandas as pd

# The classical models, then the alpha-power ones whose fits do not depend on the unit of time.
DEFAULT_FAMILIES = (
    *("Exponential", "Weibull", "Gamma", "LogNormal", "LogLogistic"),
    *("APE", "APTW", "APGamma", "EAPE", "APTEE"),
)
_SORTABLE = (*CRITERIA, *goodness.STATISTICS)
_ORDER = (
    *("family", "method", "status", "k", "loglik", "aic", "delta_aic", "aicc", "bic", "hqic"),
    *("ks", "ks_p", "ks_p_naive", "cvm", "cvm_p", "ad", "ad_p"),
    *("w_star", "w_star_p", "a_star", "a_star_p", "estimates", "note"),
)


_Subject = Family | Regression | str


class _Entry(NamedTuple):
    """One family by one method: its columns, each with a value per sample or one for all."""

    columns: dict[str, Any]
    fit: Fit | None


def compare(
    families: _Subject | Iterable[_Subject] | None = None,
    data: Any = None,
    method: str | Iterable[str] = "mle",
    *,
    sort_by: str | None = None,
    boot: int = 0,
    seed: int = 0,
    fixed: Values | None = None,
    bounds: Bounds | None = None,
) -> "pd.DataFrame":
    """Fit every family by every method, and rank them: a row each, the best first.

    Args:
        families: one or several, which may be regressions. None means five classical and five
            alpha-power families.
        data: as for `fit`. In a batch or a groupby, each sample is ranked by itself.
        method: one or several.
        sort_by: a criterion, "loglik", or a distance such as "ks". The default is "aic", but for
            the methods of one family, where mle always has the best, it is "ks".
        boot: resamples for the bootstrap p-values of the distances; 0 leaves those out.
        fixed, bounds: as for `fit`, applied to each family that has the parameter.

    A fit that fails keeps its row, last, with the reason under `note`. Where a likelihood is
    unbounded, the row describes the best interior optimum. Nothing warns: see `status`.
    The table's `fits[family_name, method]` is the `Fit` that a row describes.

    >>> import aptjax as apt
    >>> table = apt.compare([apt.Weibull, apt.APE], apt.datasets.load("kevlar"))
    >>> table[["family", "k", "aic"]].round(2)
        family  k     aic
    0  Weibull  2  209.95
    1      APE  2  210.41
    """
    import pandas as pd

    from aptjax.inference.tables import noted

    require_concrete(boot, seed, fixed, bounds)
    if data is None:
        raise TypeError("compare needs data. For the usual families: apt.compare(None, data).")
    chosen = _distinct("families", DEFAULT_FAMILIES if families is None else families, as_subject)
    names = [subject.name for subject in chosen]
    if twice := [name for name in names if names.count(name) > 1]:
        warnings.warn(
            f"Two different families are named {twice[0]}, so the table's `fits` holds only one of "
            "them. Define the other under another name.",
            stacklevel=2,
        )
    methods = _distinct("methods", method, lambda name: as_estimator(name).name)
    data, groups = grouped(data, list(dict.fromkeys(x for y in chosen for x in covariates_of(y))))
    fixed, bounds = by_group("fixed", fixed, groups), by_group("bounds", bounds, groups)
    boot, seed, batch = checked_count("boot", boot), checked_count("seed", seed), as_batch(data)
    if sort_by is not None and sort_by not in _SORTABLE:
        raise ValueError(unknown("column to sort by", sort_by, _SORTABLE))
    if not batch.shape and not batch.sound[0]:
        raise DataError(diagnosis(batch.sample(0), 0))
    chosen = list(dict.fromkeys(as_model(subject, batch.rows.covariates) for subject in chosen))
    for model, name in itertools.product(chosen, methods):
        check_can_fit(as_estimator(name), is_regression=bool(model.parts))
    options = _options_by_family(chosen, batch, fixed=fixed, bounds=bounds)

    def entry_for(pair: tuple[Model, str]) -> _Entry:
        return _entry(*pair, batch, options[pair[0]], boot, seed)

    # Compiling is most of the work, and threads do that side by side.
    entries = list(in_threads(entry_for, list(itertools.product(chosen, methods))))
    columns = _side_by_side(entries, len(batch))
    sort_by = sort_by or default_sort(chosen, methods, columns)
    if sort_by not in columns:
        raise ValueError(f"These data have no {sort_by} statistic. Sort by aic instead.")
    order = np.argsort(_badness(sort_by, columns[sort_by]), kind="stable")
    columns = {name: np.take_along_axis(values, order, -1) for name, values in columns.items()}
    fits = [entries[i].fit for i in (range(len(entries)) if batch.shape else order[0])]
    found = [fit for fit in fits if fit is not None]
    notes = [f"Ranked by {sort_by}.", goodness.untested_note(record_of(found[0])) if found else ""]
    if "ks_p_naive" in columns:
        notes.append("ks_p_naive treats the estimates as known, which flatters the fit.")
    if "ks_p" in columns:
        notes.append(f"Columns that end in _p are p-values from {boot:,} refitted resamples.")
    rows = pd.RangeIndex(len(entries), name="rank" if batch.shape else None)
    table = noted(columns, batch.shape, rows, notes)
    table.fits = {(record_of(x).model.name, x.method): Fit(record_of(x), groups) for x in found}
    return with_names(table, groups)


def default_sort(families: Sized, methods: Sized, columns: Container[str]) -> str:
    """Among the methods of one family mle always has the best AIC, so a distance ranks those."""
    return "ks" if len(families) == 1 < len(methods) and "ks" in columns else "aic"


def compare_causes(
    families: list[Family],
    time: Any,
    cause: Any,
    methods: list[str],
    *,
    sort_by: str,
    step: Callable[[str], None],
    **options: Any,
) -> dict[tuple[str, str], CompetingRisks | str]:
    """For one sample's competing risks, by family and method: the result, or why there is none.

    The best comes first. `step` is told of each fit before it starts.
    """
    if sort_by not in CRITERIA:
        raise ValueError(unknown("column to sort competing risks by", sort_by, CRITERIA))
    shares = _options_by_family(families, as_batch(time), **options)

    def result_of(family: Family, method: str) -> CompetingRisks | str:
        step(f"Fitting {family.name} by {method}")
        try:
            risks = fit_causes_quietly(family, time, cause, method, **shares[family])
        except DataError as error:
            return str(error)
        fits = {}
        for name, fit in risks.fits.items():
            if (optimum := fit.rival if fit.unbounded else fit) is None:
                return f"Cause {name} has no optimum to rank."
            fits[name] = optimum
        return CompetingRisks(fits)

    pairs = list(itertools.product(families, methods))
    results = [((family.name, method), result_of(family, method)) for family, method in pairs]
    values = np.array([getattr(result, sort_by, np.nan) for _, result in results])
    return dict(results[i] for i in np.argsort(_badness(sort_by, values), kind="stable"))


def _badness(name: str, values: np.ndarray) -> np.ndarray:
    return -values if name == "loglik" else values


def _distinct(label: str, given: Any, convert: Any) -> list[Any]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    if not (items := list(dict.fromkeys(map(convert, given if several else [given])))):
        raise ValueError(f"The list of {label} is empty. Give at least one.")
    return items


def _options_by_family(
    families: list[Any], batch: Batch, **options: Any
) -> dict[Model | Family, dict[str, Any]]:
    """Each family's share of the options, checked now so that a slip is not taken for a bad fit."""
    known = [name for family in families for name in family.parameters]
    shares: dict[Model | Family, dict[str, Any]] = {family: {} for family in families}
    for option, given in options.items():
        if given is not None and not isinstance(given, Mapping):
            raise TypeError(f"{option} must be a dict keyed by parameter, but is {given!r:.60}.")
        for name in given or {}:
            if name not in known:
                raise ValueError(f"In {option}: {unknown('parameter', name, known)}")
        for family, share in shares.items():
            share[option] = {k: v for k, v in (given or {}).items() if k in family.parameters}
    for family, share in shares.items():
        constraints_for(family, batch.shape, **share)
    return shares


def _entry(
    model: Model, method: str, batch: Batch, options: dict[str, Any], boot: int, seed: int
) -> _Entry:
    held = constraints_for(model, batch.shape, **options).fixed
    columns: dict[str, Any] = {
        "family": model.name,
        "method": method,
        "k": (~held).sum(-1).ravel(),
    }
    require_eager()  # or the refusal would pass for this family's failure
    try:
        first = fit_record(model, batch, method, **options)
    except Exception as error:  # a user's own formula may raise anything
        reason = str(error) if isinstance(error, DataError) else f"{type(error).__name__}: {error}"
        return _Entry(columns | {"status": "failed", "estimates": "", "note": reason}, None)
    best = first.best
    record = first.at_rival(best.unbounded)
    fit = Fit(record)
    columns |= {name: np.ravel(getattr(fit, name)) for name in CRITERIA}
    columns["status"] = [Status(status).name.lower() for status in best.status]
    columns["estimates"] = [_estimates(model, values) for values in record.values]
    columns["note"] = [_note(first, index) for index in range(len(batch))]
    if not goodness.why_no_test(record):
        tests = goodness.run_tests(record, boot, seed)
        for name, statistic, p_value in zip(
            tests.names, tests.statistic.T, tests.p_value.T, strict=True
        ):
            columns |= {name: statistic} | ({f"{name}_p": p_value} if boot else {})
        if len(tests.names) > 1:
            columns["ks_p_naive"] = tests.p_naive[:, 0]
    # With no optimum of either kind, the fit as it ended is the one that can explain itself.
    return _Entry(columns, Fit(first) if np.isnan(fit.objective).all() else fit)


def _estimates(model: Model, values: np.ndarray) -> str:
    pairs = zip(model.parameters, values, strict=True)
    return ", ".join(f"{name}={value:.4g}" for name, value in pairs if not np.isnan(value))


def _note(record: Record, index: int) -> str:
    best, rival = record.solution
    if best.status[index] == Status.CONVERGED:
        return ""
    if not best.unbounded[index]:
        return explanation(record, index)
    if np.isfinite(rival.value[index]):
        return f"{explanation(record, index)} This row is the best interior optimum."
    return f"{explanation(record, index)} There is no interior optimum to rank."


def _side_by_side(entries: list[_Entry], samples: int) -> dict[str, np.ndarray]:
    """The table's columns in their order, each with axes sample and entry."""
    present = set(CRITERIA).union(*(entry.columns for entry in entries))
    columns = {
        name: np.stack([np.broadcast_to(e.columns.get(name, np.nan), samples) for e in entries], -1)
        for name in present
    }
    with np.errstate(invalid="ignore"):
        columns["delta_aic"] = columns["aic"] - np.fmin.reduce(columns["aic"], -1, keepdims=True)
    return {name: columns[name] for name in _ORDER if name in columns}

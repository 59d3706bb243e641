"""What a study asks for, checked before any work starts."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from aptjax.data.batch import MAX_ROWS
from aptjax.data.lifetimes import Lifetimes
from aptjax.estimators.methods import as_estimator, check_usable
from aptjax.families.combinations.mixture import unnamed
from aptjax.families.distribution import Distribution, Family
from aptjax.families.expressions import as_family
from aptjax.fitting.constraints import constraints_for
from aptjax.fitting.labels import Labels
from aptjax.models.model import Model
from aptjax.studies import checks
from aptjax.studies.censoring import Scheme, censoring_record, checked_censoring, scheme_for
from aptjax.studies.draws import Draws, quantiles
from aptjax.studies.identity import checked_distribution, from_record, spelled_out, to_record
from aptjax.studies.methods import Method, as_method, checked_intervals
from aptjax.studies.priors import checked_priors, prior_record

Range = tuple[float | None, float | None]


class Cell(NamedTuple):
    """One true distribution, by its index, at one sample size."""

    truth: int
    n: int


@dataclass(frozen=True, eq=False)
class Scenario:
    """A true distribution, how its units are observed, and what is fitted to them."""

    truth: Distribution
    family: Family
    fixed: dict[str, float]
    bounds: dict[str, Range]
    censoring: dict[str, Any] | None
    scheme: Scheme
    prior: dict[str, Any]

    @property
    def free(self) -> np.ndarray:
        """For each parameter of the fitted family, whether it is estimated."""
        return ~constraints_for(self.family, (), self.fixed, self.bounds).fixed

    @property
    def fits_true_family(self) -> bool:
        """Whether the fitted family is the truth's, under whatever name."""
        return unnamed(self.family) == unnamed(self.truth.family)

    @property
    def holds_truth(self) -> bool:
        """Whether the truth is among the distributions that a fit can choose."""
        if not self.fits_true_family:
            return False
        lower, upper, _ = constraints_for(self.family, (), self.fixed, self.bounds)
        theta = np.array(jax.tree.leaves(self.truth))
        return bool(((lower <= theta) & (theta <= upper)).all())

    def record(self) -> dict[str, Any]:
        # With no prior there is no such key, so that older folders hold an equal design.
        prior = {name: prior_record(x) for name, x in self.prior.items()}
        return {
            **to_record(self.truth),
            "fitted": spelled_out(self.family),
            "fixed": self.fixed,
            "bounds": {name: list(ends) for name, ends in self.bounds.items()},
            "censoring": self.censoring and censoring_record(self.censoring),
            **({"prior": prior} if prior else {}),
        }


@dataclass(frozen=True, eq=False)
class Design:
    """All that decides a study's results. The number of replicates only decides how many."""

    scenarios: tuple[Scenario, ...]
    sizes: tuple[int, ...]
    estimators: tuple[Method, ...]
    seed: int
    intervals: tuple[str, ...]
    """The kind of confidence interval and then of credible interval, if any method gets one."""
    level: float | None

    @property
    def methods(self) -> tuple[str, ...]:
        return tuple(method.name for method in self.estimators)

    def kind_for(self, method: Method) -> str | None:
        return next((kind for kind in self.intervals if kind in method.interval_kinds), None)

    def cells(self) -> Iterator[Cell]:
        return (Cell(truth, n) for truth in range(len(self.scenarios)) for n in self.sizes)

    def samples(self, cell: Cell, reps: range) -> Lifetimes:
        scenario = self.scenarios[cell.truth]
        return scenario.scheme.observe(Draws(self.seed, scenario.truth, cell.n, reps))

    def record(self) -> dict[str, Any]:
        """The design as plain data."""
        return {
            "truths": [scenario.record() for scenario in self.scenarios],
            "sizes": list(self.sizes),
            "methods": list(self.methods),
            "seed": self.seed,
            "intervals": "+".join(self.intervals) or None,
            "level": self.level,
        }

    @staticmethod
    def from_record(record: Mapping[str, Any], *, samples_only: bool = False) -> "Design":
        """The inverse of `record`, for a design of built-in families.

        With `samples_only` it has no methods or priors of its own, so a prior's code is not needed.
        """
        truths = record["truths"]
        fitting = {key: record[key] for key in ("methods", "intervals", "level")}
        fitting["prior"] = [truth.get("prior") for truth in truths]
        return design_of(
            [from_record(truth) for truth in truths],
            sizes=record["sizes"],
            seed=record["seed"],
            **({} if samples_only else fitting),
            family=[truth["fitted"] for truth in truths],
            fixed=[truth["fixed"] for truth in truths],
            bounds=[truth["bounds"] for truth in truths],
            censoring=[_revived(truth["censoring"]) for truth in truths],
        )


def _revived(censoring: dict[str, Any] | None) -> dict[str, Any] | None:
    if censoring is None or "dist" not in censoring:
        return censoring
    return {**censoring, "dist": from_record(censoring["dist"])}


class Entry(NamedTuple):
    """An option's value for one truth, and the key under which it was given."""

    key: str
    value: Any


def design_of(
    truths: Any,
    *,
    sizes: Any,
    methods: Any = "mle",
    seed: Any = 0,
    family: Any = None,
    fixed: Any = None,
    bounds: Any = None,
    censoring: Any = None,
    prior: Any = None,
    intervals: Any = None,
    level: Any = 0.95,
) -> Design:
    """The design that `simulate`'s arguments describe, or an error that names the faulty one."""
    truths = checks.listed("truths", truths, checks.MAX_TRUTHS)
    sizes = checks.listed("sizes", sizes, checks.MAX_CELLS)
    checks.check_cells(len(truths), len(sizes))
    dists = [checked_distribution(f"truths[{index}]", x) for index, x in enumerate(truths)]
    sizes = [checks.whole("Each of sizes", n, 2) for n in sizes]
    checks.check_count(max(sizes), MAX_ROWS, "units in a sample", "Give smaller sizes.")
    level = None if level is None and intervals is None else checks.share("level", level)
    methods = checks.listed("methods", methods)
    with checks.under("methods"):
        methods = [as_method(method) for method in methods]
    checks.distinct("methods", [method.name for method in methods])
    options = {"family": family, "fixed": fixed, "bounds": bounds, "censoring": censoring}
    options["prior"] = prior
    entries = zip(*(_per_truth(key, x, len(dists)) for key, x in options.items()), strict=True)
    design = Design(
        tuple(
            _scenario(dist, sizes, methods, *own) for dist, own in zip(dists, entries, strict=True)
        ),
        checks.distinct("sizes", sizes),
        tuple(methods),
        checks.whole("seed", seed, 0),
        checked_intervals(intervals, methods),
        None if intervals is None else level,
    )
    _check_censored_methods(design)
    _check_intervals(design)
    return design


def _per_truth(key: str, value: Any, count: int) -> list[Entry]:
    if not isinstance(value, list | tuple):
        return [Entry(key, value)] * count
    if len(value) != count:
        raise ValueError(
            f"{key} is a list of {len(value)}, but there are {count} truths. "
            "Give one for all of them, or a list with one for each."
        )
    return [x if isinstance(x, Entry) else Entry(f"{key}[{i}]", x) for i, x in enumerate(value)]


def _scenario(
    truth: Distribution,
    sizes: list[int],
    methods: Sequence[Method],
    family: Entry,
    fixed: Entry,
    bounds: Entry,
    censoring: Entry,
    prior: Entry,
) -> Scenario:
    with checks.under(family.key):
        fitted = truth.family if family.value is None else as_family(family.value).current()
    values, ranges = _constraints(fitted, fixed, bounds)
    settings = None if censoring.value is None else checked_censoring(*censoring)
    with checks.under(censoring.key):
        scheme = scheme_for(settings, truth, sizes)
    priors = checked_priors(*prior, fitted, values, ranges, methods)
    scenario = Scenario(truth, fitted, values, ranges, settings, scheme, priors)
    _check_order(scenario)
    if min(sizes) <= (free := scenario.free.sum()):
        raise ValueError(
            f"sizes: A sample needs more observations than {fitted.name}'s {free} free "
            f"parameters, but the smallest size is {min(sizes)}."
        )
    return scenario


def _check_order(scenario: Scenario) -> None:
    """Estimates are compared with the truth by name, so both must label the components alike."""
    truth, family = scenario.truth, scenario.family
    if not scenario.fits_true_family or not family.components:
        return
    labels, theta = Labels(Model(family)), jax.tree.leaves(truth)
    if labels.are_interchangeable(constraints_for(family, (), scenario.fixed, scenario.bounds)):
        parts = (Distribution(*part) for part in labels.mixture.parts(theta))
        first, second = (quantiles(part, np.array(0.5)) for part in parts)
        if first > second:
            swapped = Distribution(family, labels.swapped(np.array(theta)))
            raise ValueError(
                f"truths: Fits put the component with the smaller median first, but {truth!r} has "
                f"it second. Give the same distribution as {swapped!r}."
            )


def _constraints(
    family: Family, fixed: Entry, bounds: Entry
) -> tuple[dict[str, float], dict[str, Range]]:
    """Fixed values and bounds as plain numbers."""

    def entries(key: str, given: Any) -> Iterator[tuple[str, str, Any]]:
        named = {} if given is None else checks.table(key, given, family.parameters, "parameter")
        return ((name, f"{key}.{name}", value) for name, value in named.items())

    values = {name: checks.number(key, value) for name, key, value in entries(*fixed)}
    ranges = {name: _range(key, pair) for name, key, pair in entries(*bounds)}
    with checks.under(bounds.key):
        constraints_for(family, (), bounds=ranges)
    with checks.under(fixed.key):
        constraints_for(family, (), values, ranges)
    return values, ranges


def _range(key: str, pair: Any) -> Range:
    if len(ends := checks.listed(key, pair)) != 2:
        raise ValueError(f"{key} must be a pair, lower then upper, but is {pair!r:.60}.")
    lower, upper = (
        None if end is None or end == open_end else checks.number(key, end)
        for end, open_end in zip(ends, (-math.inf, math.inf), strict=True)
    )
    return lower, upper


def _check_censored_methods(design: Design) -> None:
    if any(scenario.censoring for scenario in design.scenarios):
        with checks.under("methods"):
            for method in design.estimators:
                check_usable(as_estimator(method.estimator), Lifetimes([1.0], event=[0]))


def _check_intervals(design: Design) -> None:
    if not design.intervals:
        return
    for scenario in design.scenarios:
        if not scenario.holds_truth:
            raise ValueError(
                f"intervals: No fit can reach {scenario.truth!r}, since the fitted family, a fixed "
                "value or a bound rules it out, so there is nothing to cover. Leave out intervals."
            )

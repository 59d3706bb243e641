"""Summaries of a fit, of a batch of fits, and of competing risks."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from aptjax.errors import listing
from aptjax.inference.competing import CompetingRisks
from aptjax.inference.fit import Fit, groups_of, record_of
from aptjax.inference.results import CRITERIA
from aptjax.models.model import Model
from aptjax.report import fit_tables, wording
from aptjax.report.content import Report, Table
from aptjax.report.document import Summary
from aptjax.report.notation import number
from aptjax.report.request import Request
from aptjax.report.units import baseline_note, extrapolation_note, how_to_predict, units_at

# A larger batch is summarised as a whole, unless its samples have names.
MOST_LISTED = 20
# In the order of CSV's columns.
_COLUMN_PREFIXES = {
    "parameters": "{}",
    "effects": "{}",
    "b_lives": "{}",
    "reliability": "R({:g})",
    "gof": "{}",
    "mean_life": "{}_life",
}

Part = Table | str


def summary_of(result: Any, *, b_lives: Sequence[float] | None, **options: Any) -> Summary:
    """What `.summary()` returns, for a fit or for competing risks."""
    if b_lives is not None:
        options["b_lives"] = b_lives
    if isinstance(result, CompetingRisks):
        return Summary(summarise_competing(result, **options))
    return Summary(summarise(result, **options))


def request_for(model: Model, *, at: Any = None, **options: Any) -> Request:
    """`options` are those of `Request`. A regression has lives only at given covariates."""
    request = Request(at=units_at(model, at), **options)
    if model.parts and at is None and (request.times or ("b_lives" in options and request.b_lives)):
        raise ValueError(
            "In a regression, B-lives and reliability depend on the covariates. "
            f"Give {how_to_predict(model)} too."
        )
    return request


def summarise(fit: Fit, *, groups: Sequence[str] | None = None, **options: Any) -> Report:
    """One fit or a batch. `groups` names a batch's samples; `options` are `request_for`'s."""
    request = request_for(record_of(fit).model, **options)
    if not fit.shape:
        return _of_one(fit, request)
    if groups is None and (names := groups_of(fit)) is not None:
        groups = [", ".join(map(str, x)) if isinstance(x, tuple) else str(x) for x in names]
        fit = Fit(record_of(fit))
    if groups is None and np.prod(fit.shape) > MOST_LISTED:
        return _of_many(fit, request)
    flat = fit[np.ones(fit.shape, bool)]
    if groups is not None:
        return _of_groups(flat, list(groups), "group", request)
    places = [", ".join(map(str, place)) for place in np.ndindex(fit.shape)]
    return _of_groups(flat, places, "sample", request)


def _title(fit: Fit) -> str:
    return f"{fit.model.name} by {wording.method_in_words(fit)}"


def _of_one(fit: Fit, request: Request) -> Report:
    counts = f"n = {number(fit.n)}"
    if fit.failures < fit.n:
        counts += f", of which {number(fit.n - fit.failures)} right-censored"
    if (cutoff := fit.data.cutoff) is not None and np.isfinite(cutoff).any():
        counts += ", right-truncated"
    parts: list[Part] = [wording.status_in_words(fit, wording.value_at_limit(record_of(fit)))]
    parts += wording.account_of_penalty(fit)
    if np.isfinite(fit.objective):
        parts += [fit_tables.parameters(fit, request), *fit_tables.effects(fit, request)]
        if (rival := fit.rival) is not None:
            parts.append(_rival_table(fit, rival, request))
        parts += _predictions(fit, request)
    tables = [part for part in parts if isinstance(part, Table)]
    fields = _fields(fit) | _settings(fit, request)
    if tables and "se" in tables[0].frame:
        fields["se"] = fit.se
    return Report(
        f"{_title(fit)}, {counts}",
        _without_repeated_notes(parts),
        fields,
        _flat_by_unit(_rows([fit]), tables, request),
    )


def _rival_table(fit: Fit, rival: Fit, request: Request) -> Table:
    """With standard errors alone: a profile or a bootstrap would find the best optimum again."""
    with_errors = request.kind(fit) != "none" and record_of(fit).has_likelihood
    frame = fit_tables.estimates(rival, with_errors)
    title = "Second mode" if fit.converged else "Best interior optimum"
    return Table(frame, title, key="rival_parameters")


def _predictions(fit: Fit, request: Request) -> list[Part]:
    """What follows from the fit; where it has no optimum, from the best interior one."""
    # Settled for the fit as a whole, so that every table has the same kind.
    request = dataclasses.replace(request, interval=request.kind(fit))
    usable = Fit(record_of(fit).at_rival(np.ravel(fit.unbounded)))
    if np.isnan(usable.objective).all():
        return []
    parts: list[Part] = []
    if np.any(fit.unbounded):
        where = "Where no optimum exists, what follows is at the best interior optimum."
        # A profile or a bootstrap would run off to the limit again.
        if not fit.shape and request.kind(fit) != "none":
            local = "wald" if record_of(fit).has_likelihood else "none"
            request = dataclasses.replace(request, interval=local)
            where += " Its intervals are Wald's." if request.kind(fit) == "wald" else ""
        parts.append(where)
    if not fit.shape:
        parts.append(fit_tables.criteria(usable))
    return [*parts, *_lifetimes(usable, request), fit_tables.tests(usable, request)]


def _lifetimes(fit: Fit, request: Request) -> list[Part]:
    record = record_of(fit)
    if record.model.parts and request.at is None:
        return [f"For B-lives, the mean life and reliability, give {how_to_predict(record.model)}."]
    tables = fit_tables.lives(fit, request, mean=True)
    if request.times:
        tables.append(fit_tables.reliability(fit, request))
    note = "" if request.at is None else extrapolation_note(record, request.at)
    return [note, *tables] if note else [*tables]


def _of_groups(fit: Fit, names: list[str], level: str, request: Request) -> Report:
    each = {name: fit.iloc[index] for index, name in enumerate(names)}
    rows = _rows(list(each.values())).set_axis(pd.Index(names, name=level))
    parts: list[Part] = [_overview(rows, each, level), *wording.account_of_penalty(fit)]
    if np.isfinite(fit.objective).any():
        parts += [fit_tables.parameters(fit, request), *fit_tables.effects(fit, request)]
        parts += _predictions(fit, request)

    def named(part: Part) -> Part:
        if isinstance(part, str) or "sample" not in part.frame.index.names or part is parts[0]:
            return part
        frame = part.frame.rename(index=dict(enumerate(names)), level="sample")
        return dataclasses.replace(part, frame=frame.rename_axis(index={"sample": level}))

    tables = [part for part in map(named, parts) if isinstance(part, Table)]
    fields = _joint_fields(each, level) | {"n": np.sum(fit.n)} | _settings(fit, request)
    title = f"{_title(fit)}, {len(names):,} {level}{'s' if len(names) > 1 else ''}"
    flat = _flat_by_unit(rows, tables, request)
    return Report(title, _without_repeated_notes(list(map(named, parts))), fields, flat)


def _of_many(fit: Fit, request: Request) -> Report:
    """A batch too large to list: the spread of its estimates."""
    record = record_of(fit)
    spread = spread_of(record.values, pd.Index(list(fit.params), name="parameter"))
    parts: list[Part] = [
        f"Statuses: {wording.tally(fit.status)}.",
        *wording.account_of_penalty(fit),
    ]
    if modes := np.count_nonzero(np.isfinite(record.solution.rival.value) & record.converged):
        parts.append(f"{modes:,} of the converged fits have a second mode.")
    notes = ["For every fit, use .to_frame(); for one in full, index the batch, as in fit[0]."]
    notes[:0] = filter(None, [baseline_note(record.model)])
    parts.append(Table(spread, "Estimates", notes, "parameters"))
    count, usable = len(record.batch), Fit(record.at_rival(record.unbounded))
    if record.model.parts and np.isfinite(usable.objective).any():
        flat, bare = usable[np.ones(fit.shape, bool)], dataclasses.replace(request, interval="none")
        for part in _lifetimes(flat, bare):
            if isinstance(part, Table):
                values = part.frame["estimate"].to_numpy().reshape(count, -1)
                rows = part.frame.xs(0, level="sample").index
                part = dataclasses.replace(part, frame=spread_of(values, rows))
            parts.append(part)
    fields = {**_names(fit), "shape": fit.shape}
    return Report(f"{_title(fit)}, {count:,} samples", parts, fields)


def spread_of(values: np.ndarray, rows: pd.Index) -> pd.DataFrame:
    """A row for each column of `values`."""
    spread = pd.DataFrame(values).quantile([0, 0.25, 0.5, 0.75, 1], interpolation="nearest")
    return pd.DataFrame(spread.to_numpy().T, rows, ["min", "q1", "median", "q3", "max"])


def summarise_competing(result: CompetingRisks, *, at: Any = None, **options: Any) -> Report:
    """Each cause's fit, the criteria of the whole, and the cumulative incidence at `times`."""
    if at is not None:
        raise ValueError("at is for a regression. For the incidence at some times, give times=.")
    if result.shape:
        return Report("Competing risks", [Table(pd.DataFrame(result.to_frame()), key="causes")])
    request, fits = Request(**{"b_lives": (), **options}), result.fits
    rows = _rows(list(fits.values())).set_axis(pd.Index(result.causes, name="cause"))
    tables = [_by_cause(fit_tables.parameters, fits, request)]
    if request.b_lives:
        lives = _by_cause(lambda *own: fit_tables.lives(*own, mean=False)[0], fits, request)
        tables.append(dataclasses.replace(lives, title="B-lives, if each cause acted alone"))
    overview = _overview(rows.drop(columns=["n", *CRITERIA[1:]]), fits, "cause")
    parts = [overview, *tables, fit_tables.criteria(result), _incidence(result, request)]
    fields = _joint_fields(fits, "cause") | _settings(next(iter(fits.values())), request)
    fields |= {name: getattr(result, name) for name in ("n", "k", *CRITERIA)}
    title = f"Competing risks: {fields['family']} by {fields['method']}, n = {number(result.n)}"
    return Report(title, _without_repeated_notes(list(parts)), fields, flat_table(rows, tables))


def _by_cause(build: Any, fits: Mapping[Any, Fit], request: Request) -> Table:
    return fit_tables.stacked({cause: build(fit, request) for cause, fit in fits.items()}, "cause")


def _incidence(result: CompetingRisks, request: Request) -> Table:
    times = np.array(list(dict.fromkeys([*request.times, np.inf])))
    columns = {f"cause {c}": share for c, share in result.cumulative_incidence(times).items()}
    frame = pd.DataFrame(columns | {"reliability": result.sf(times)}, pd.Index(times, name="time"))
    title = "Cumulative incidence: the chance of having failed from each cause"
    return Table(frame, title, ["The causes are taken to be independent."], "incidence")


def _rows(fits: Sequence[Fit]) -> pd.DataFrame:
    records = [_fields(fit) for fit in fits]
    criteria = fit_tables.criteria_of(fits[0])
    return pd.DataFrame(records)[[*_names(fits[0]), "n", "failures", "status", *criteria]]


def _names(fit: Fit) -> dict[str, Any]:
    model = {"model": fit.model.name} if record_of(fit).model.parts else {}
    return {"family": fit.family.name, **model, "method": wording.method_name(fit)}


def _overview(rows: pd.DataFrame, fits: Mapping[Any, Fit], level: str) -> Table:
    common = [x for x in ("family", "model", "method") if x in rows and rows[x].nunique() == 1]
    notes = [
        f"{level.capitalize()} {name}: {text}"
        for name, fit in fits.items()
        if (text := wording.caution(fit))
    ]
    return Table(rows.drop(columns=common), "Fits", notes, "fits")


def _fields(fit: Fit) -> dict[str, Any]:
    """One sample's fit, for programs."""
    rival = fit.rival
    return {
        **_names(fit),
        "status": wording.status_name(fit.status),
        **{name: getattr(fit, name) for name in ("n", "failures", "k", "params", "objective")},
        **{name: getattr(fit, name) for name in fit_tables.criteria_of(fit)},
        "fixed": list(fit.fixed),
        "unbounded": fit.unbounded,
        "rival": None
        if rival is None
        else {name: getattr(rival, name) for name in ("params", "loglik", "objective")},
    }


def _joint_fields(fits: Mapping[Any, Fit], level: str) -> dict[str, Any]:
    """The fields of one fit for several together, and each one's own."""
    return {
        **_names(next(iter(fits.values()))),
        "family": listing(list(dict.fromkeys(fit.family.name for fit in fits.values()))),
        "status": wording.status_name(max(fit.status for fit in fits.values())),
        "params": {name: fit.params for name, fit in fits.items()},
        "loglik": sum(fit.loglik for fit in fits.values()),
        "fits": [{level: name, **_fields(fit)} for name, fit in fits.items()],
    }


def _settings(fit: Fit, request: Request) -> dict[str, Any]:
    return {
        "interval": request.kind(fit),
        "level": request.level,
        "side": request.side,
        "seed": request.seed,
        **({} if request.at is None else {"at": request.at.values}),
    }


def _flat_by_unit(rows: pd.DataFrame, tables: Sequence[Table], request: Request) -> Table:
    """A row for each unit and fit."""
    if request.at is None:
        return flat_table(rows, tables)

    def share(table: Table, unit: str) -> Table:
        if "unit" not in table.frame.index.names:
            return table
        return Table(pd.DataFrame(table.frame.xs(unit, level="unit")), key=table.key)

    each = (
        flat_table(rows.assign(unit=unit), [share(table, unit) for table in tables]).frame
        for unit in request.at.labels
    )
    return Table(pd.concat(each))


def flat_table(rows: pd.DataFrame, tables: Sequence[Table]) -> Table:
    """Everything about each fit in one row, with columns such as alpha, alpha_se and B10_lower."""
    columns = {}
    frames = {table.key: table.frame for table in tables}
    for key, prefix in _COLUMN_PREFIXES.items():
        if key not in frames:
            continue
        frame = frames[key].drop(columns="fixed", errors="ignore")
        for item, own in frame.groupby(level=-1, sort=False):
            own = own.droplevel(-1) if own.index.nlevels > 1 else own.reset_index(drop=True)
            for name, values in own.items():
                suffix = "" if name in ("estimate", "statistic") else f"_{name}"
                columns[prefix.format(item) + suffix] = values
    return Table(pd.concat([rows, pd.DataFrame(columns, rows.index)], axis=1))


def _without_repeated_notes(parts: list[Part]) -> list[Part]:
    seen: set[str] = set()
    for place, part in enumerate(parts):
        if isinstance(part, Table):
            parts[place] = dataclasses.replace(part, notes=[n for n in part.notes if n not in seen])
            seen.update(part.notes)
    return parts

"""Our side of a table. A kind of table is a function that gives a line for each row."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from aptjax.families.expressions import as_family
from aptjax.inference.likelihood_ratio import lr_test
from aptjax.papers import our_values
from aptjax.papers.agreement import EXACT, FITTED, LIKELIHOOD, SIMULATED, Value, last_digit
from aptjax.papers.bench import Bench, Job, Simulated
from aptjax.papers.paper import Item, Row
from aptjax.studies.statistics import SHARES

# For normal errors: the standard deviation that one replicate gives a statistic, over the RMSE.
_SPREADS = {"mean": 1, "bias": 1, "mae": math.sqrt(1 - 2 / math.pi), "rmse": math.sqrt(0.5)}


class Line(NamedTuple):
    row: Row
    ours: Mapping[str, Value]
    shown: bool = True
    """Whether people see it. CSV and JSON have every line."""


class Computed(NamedTuple):
    lines: Sequence[Line]
    notes: Sequence[str] = ()


def jobs_of(item: Item) -> Iterator[Job]:
    """The fits that a table or a figure needs."""
    for about in map(item.about, item.rows):
        yield from (Job.of(about | {"model": about[k]}) for k in ("model", "null") if k in about)
    yield from (Job(model, item.settings["data"]) for model in item.settings.get("models", ()))


def properties(bench: Bench, item: Item) -> Computed:
    family, abouts = as_family(bench.paper.family), list(map(item.about, item.rows))
    values = {name: np.array([float(x[name]) for x in abouts]) for name in family.parameters}
    try:
        dist = family(**values)
    except ValueError as error:
        none = [Line(row, dict.fromkeys(row.printed, Value(math.nan, EXACT))) for row in item.rows]
        return Computed(none, [f"No such distribution exists: {error}"])
    found = {name: our_values.of_distribution(dist, name) for name in item.rows[0].printed}
    return Computed(
        [
            Line(row, {name: Value(column[place], EXACT) for name, column in found.items()})
            for place, row in enumerate(item.rows)
        ]
    )


def sample(bench: Bench, item: Item) -> Computed:
    def line(row: Row) -> Line:
        found = our_values.of_sample(bench.times(item.about(row)["data"]))
        return Line(row, {name: Value(found[name], EXACT) for name in row.printed})

    return Computed(list(map(line, item.rows)))


def fit(bench: Bench, item: Item) -> Computed:
    lines = [
        Line(row, {name: our_values.of_fit(bench, item.about(row), name) for name in row.printed})
        for row in item.rows
    ]
    remarks = {job: bench.fitted(job).remark for job in jobs_of(item)}
    notes = [f"{job.model} by {job.method}: {text}" for job, text in remarks.items() if text]
    if "ks_p" in item.rows[0].printed:
        notes.append(
            "As in the paper, p-values are from limiting distributions and treat the estimates as "
            "known, which flatters the fit. aptjax fit has a bootstrap."
        )
    return Computed(lines, notes)


def ratio(bench: Bench, item: Item) -> Computed:
    def line(row: Row) -> Line:
        about = item.about(row)
        fits: Any = [bench.fitted(Job(about[k], about["data"])).result for k in ("null", "model")]
        test = lr_test(*fits, boot=0)
        ours = {"lr": Value(test.statistic, LIKELIHOOD), "lr_p": Value(test.p_naive, FITTED)}
        return Line(row, ours)

    return Computed(list(map(line, item.rows)))


def simulation(bench: Bench, item: Item) -> Computed:
    """A printed table of a study with one method. Its quantities are `statistic:parameter`."""
    found = bench.simulated(item.settings["study"])
    their_reps = bench.paper.design(item.settings["study"])["reps"]
    summary: Any = found.summary.set_index(["truth", "n", "parameter"]).to_dict("index")
    lines, truths = [], set()
    for row in item.rows:
        about, ours = item.about(row), {}
        truths.add(truth := _truth_of(found, about))
        for quantity in row.printed:
            statistic, parameter = quantity.split(":")
            cell = summary[truth, int(about["n"]), parameter]
            share = math.sqrt(1 / max(cell["used"], 1) + 1 / their_reps)
            noise = share * _printed_spread(row, statistic, parameter)
            ours[quantity] = Value(cell[statistic], SIMULATED, noise)
        lines.append(Line(row, ours))
    return Computed(lines, [_account(found, sorted(truths))])


def _truth_of(found: Simulated, about: Mapping[str, Any]) -> int:
    return next(
        index
        for index, truth in enumerate(found.truths)
        if all(float(about[name]) == value for name, value in truth.items() if name != "bounds")
    )


def _printed_spread(row: Row, statistic: str, parameter: str) -> float:
    """From the paper's own RMSE or MSE. Ours would let one vast estimate excuse any difference."""
    if text := row.printed.get(f"rmse:{parameter}"):
        rmse = float(text) + last_digit(text) / 2
    else:
        text = row.printed[f"mse:{parameter}"]
        rmse = math.sqrt(float(text) + last_digit(text) / 2)
    return math.sqrt(2) * rmse**2 if statistic == "mse" else _SPREADS[statistic] * rmse


def study(bench: Bench, item: Item) -> Computed:
    """A study for which the paper prints no numbers. People see only some sizes and methods."""
    found, settings = bench.simulated(item.settings["study"]), item.settings
    several, lines = found.summary["method"].nunique() > 1, []
    cells: Any = found.summary.groupby(["truth", "n", "method"], sort=False)
    for (truth, n, method), cell in cells:
        ours = {
            f"{statistic}:{record['parameter']}": Value(record[statistic], SIMULATED)
            for record in cell.to_dict("records")
            for statistic in settings["statistics"]
        }
        labels = {"truth": found.name_of(truth), "n": str(n)} | (
            {"method": method} if several else {}
        )
        shown = n in settings.get("sizes", [n]) and method in settings.get("methods", [method])
        lines.append(Line(Row(labels, dict.fromkeys(ours, "")), ours, shown))
    notes = [_account(found, range(len(found.truths)))]
    if hidden := sum(not line.shown for line in lines):
        notes.append(f"CSV, JSON and the files under --out have {hidden:,} more rows.")
    return Computed(lines, notes)


def statuses(bench: Bench, item: Item) -> Computed:
    found = bench.simulated(item.settings["study"])
    shares = found.summary.groupby("method", sort=False)[list(SHARES)].mean()
    lines = []
    for method, row in shares.iterrows():
        ours = {f"{name}_percent": Value(100 * row[name], SIMULATED) for name in SHARES}
        lines.append(Line(Row({"method": str(method)}, dict.fromkeys(ours, "")), ours))
    return Computed(lines, [_account(found, range(len(found.truths)))])


def _account(found: Simulated, truths: Sequence[int]) -> str:
    cells = found.summary[found.summary["truth"].isin(truths)]
    cells = cells.drop_duplicates(["truth", "n", "method"])
    counts = {name: round((cells[name] * cells["reps"]).sum()) for name in SHARES}
    ends = ", ".join(
        f"{count:,} {name.replace('_', ' ')}"
        for name, count in counts.items()
        if count or name == "failed"
    )
    return f"From {found.reps:,} replicates a cell. Of {cells['reps'].sum():,} fits: {ends}."


KINDS: dict[str, Callable[[Bench, Item], Computed]] = {
    kind.__name__: kind for kind in (properties, sample, fit, ratio, simulation, study, statuses)
}

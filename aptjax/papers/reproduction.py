"""A paper's chosen tables and figures, recomputed into one report and a folder of files."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from aptjax.papers import figure_kinds, layout, table_kinds
from aptjax.papers.agreement import RULE
from aptjax.papers.bench import Bench
from aptjax.papers.paper import Item, Paper
from aptjax.report.content import Report, Table
from aptjax.report.formats import render

if TYPE_CHECKING:
    import pandas as pd

_DOTS_PER_INCH = 120
_COLUMNS = ["table", "row", "quantity", "published", "ours", "allowance", "noise", "verdict"]


def reproduce(bench: Bench, items: Sequence[Item]) -> Report:
    """Files are written as they are ready, so an interrupted run keeps them."""
    import pandas as pd

    paper, parts = bench.paper, list[Table | str]()
    found: dict[str, list[dict[str, Any]]] = {}
    drawn: dict[str, str] = {}
    unseen = [item for item in items if item.kind in figure_kinds.KINDS and bench.folder is None]
    items = [item for item in items if item not in unseen]
    bench.fit_all(
        job for item in items if not bench.lacks(item) for job in table_kinds.jobs_of(item)
    )
    for place, item in enumerate(items, 1):
        if absent := bench.lacks(item):
            parts.append(_without_data(paper, item, absent))
            continue
        bench.say(f"[{place}/{len(items)}] {item.title}")
        notes = [
            item.note,
            *(paper.unbundled[x]["note"] for x in item.data if x in paper.unbundled),
        ]
        if item.kind in figure_kinds.KINDS:
            path = drawn[item.key] = str(bench.path(f"{item.key}.png"))
            figure_kinds.draw(bench, item).savefig(path, dpi=_DOTS_PER_INCH)
            parts.append(" ".join([f"{item.title}. Drawn in {path}.", *filter(None, notes)]))
            continue
        lines, remarks = table_kinds.KINDS[item.kind](bench, item)
        found[item.key] = list(layout.records(item, lines))
        parts.append(layout.for_people(item, lines, list(filter(None, [*notes, *remarks]))))
        _keep(bench, f"{item.key}.csv", pd.DataFrame(found[item.key]))
        if name := item.settings.get("study"):
            _keep(bench, f"{name}-summary.csv", _with_truths(bench, name))
    if unseen:
        keys = ", ".join(item.key for item in unseen)
        parts.append(f"Figures are drawn only into a folder. Give --out FOLDER for: {keys}.")
    tallies = [{"table": key, **layout.tally(records)} for key, records in found.items()]
    tallies = [row for row in tallies if any(row[name] for name in row if name != "table")]
    if tallies:
        frame = pd.DataFrame(tallies).set_index("table")
        frame.loc["all"] = frame.sum()
        marks = {"undecided": "undecided (?)", "differs": "differs (*)"}
        parts.append(Table(frame, "Printed numbers, by verdict", [RULE], "verdicts", marks))
    whole = pd.DataFrame(
        [record for records in found.values() for record in records], columns=_COLUMNS
    )
    fields = {"paper": paper.name, "seed": bench.seed, **found, "figures": drawn}
    return Report(paper.citation, parts, fields, Table(whole))


def contents(paper: Paper) -> Table:
    """What can be asked for."""
    import pandas as pd

    rows = [
        {
            "key": item.key,
            "group": item.group,
            "type": "figure" if item.kind in figure_kinds.KINDS else "table",
            "title": item.title + (f" (--with {item.option})" if item.option else ""),
        }
        for item in paper.items.values()
    ]
    note = "--only takes a key, the part of a key before its dot, or a group."
    return Table(pd.DataFrame(rows).set_index("key"), paper.citation, [note], "contents")


def _without_data(paper: Paper, item: Item, name: str) -> str:
    what = paper.unbundled[name]["description"]
    return (
        f"{item.title}. Not recomputed: aptjax does not bundle {what}. Give them with --data FILE."
    )


def _with_truths(bench: Bench, name: str) -> "pd.DataFrame":
    found = bench.simulated(name)
    return found.summary.assign(truth=found.summary["truth"].map(found.name_of))


def _keep(bench: Bench, name: str, frame: "pd.DataFrame") -> None:
    if path := bench.path(name):
        path.write_text(render(Table(frame), "csv"), encoding="utf-8")

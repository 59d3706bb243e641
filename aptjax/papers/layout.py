"""A recomputed table in two layouts: a record per number for programs, and a grid for people."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from aptjax.papers.agreement import Agreement, Value, allowance, judge, last_digit
from aptjax.papers.paper import Item
from aptjax.papers.table_kinds import Line
from aptjax.report.content import Table
from aptjax.report.notation import ABSENT, heading

_MARKS = {Agreement.AGREES: "", Agreement.UNDECIDED: " ?", Agreement.DIFFERS: " *"}
_MOST_SIDE_BY_SIDE = 3
_HEADINGS = {
    "nll": "-log-lik",
    "deviance": "-2 log-lik",
    "nll_at_printed": "-log-lik at paper's",
    "ks_p": "KS p",
    "ad_p": "AD p",
    "lr": "LR",
    "lr_p": "p",
    "bowley": "Bowley",
    "moors": "Moors",
}


def records(item: Item, lines: Sequence[Line]) -> Iterator[dict[str, Any]]:
    for row, ours, _ in lines:
        for quantity, printed in row.printed.items():
            value = ours[quantity]
            yield {
                "table": item.key,
                "row": "; ".join(f"{name}: {text}" for name, text in row.labels.items()),
                "quantity": quantity,
                "published": float(printed or "nan"),
                "ours": float(value.value),
                "allowance": allowance(printed, value.margin) if printed else math.nan,
                "noise": value.noise or math.nan,
                "verdict": judge(printed, value).name.lower() if printed else None,
            }


def tally(found: Sequence[dict[str, Any]]) -> dict[str, int]:
    counts = Counter(record["verdict"] for record in found)
    return {kind.name.lower(): counts[kind.name.lower()] for kind in Agreement}


def for_people(item: Item, lines: Sequence[Line], notes: Sequence[str]) -> Table:
    """A few quantities go side by side with the paper's, and many go beneath them."""
    import pandas as pd

    lines = [line for line in lines if line.shown]
    printed = [name for name in lines[0].ours if any(line.row.printed[name] for line in lines)]
    stacked = len(lines[0].ours) > _MOST_SIDE_BY_SIDE and bool(printed)
    rows = []
    for line in lines:
        theirs = {title_of(name): text or ABSENT for name, text in line.row.printed.items()}
        ours = {title_of(q): _marked(line.row.printed[q], x) for q, x in line.ours.items()}
        if stacked:
            rows.append({**line.row.labels, "from": "paper", **theirs})
            rows.append({**dict.fromkeys(line.row.labels, ""), "from": "ours", **ours})
        elif printed:
            pairs = [
                (f"{who} {name}", side[name])
                for name in ours
                for who, side in (("paper", theirs), ("our", ours))
            ]
            rows.append({**line.row.labels, **dict(pairs)})
        else:
            rows.append({**line.row.labels, **ours})
    labels = [*lines[0].row.labels, *(["from"] if stacked else [])]
    return Table(pd.DataFrame(rows).set_index(labels), item.title, notes, item.key)


def title_of(quantity: str) -> str:
    statistic, _, parameter = quantity.partition(":")
    if parameter:
        logged = statistic.startswith("log_")
        statistic = statistic.removeprefix("log_").replace("median_ae", "median AE")
        return f"{statistic}({'log ' * logged}{parameter})"
    return _HEADINGS.get(quantity) or heading(quantity).replace("_percent", " %").replace("_", " ")


def _marked(printed: str, ours: Value) -> str:
    return _rounded(ours.value, printed) + (_MARKS[judge(printed, ours)] if printed else "")


def _rounded(value: float, printed: str) -> str:
    """To the paper's own decimals, wherever those show the value."""
    if math.isnan(value):
        return ABSENT
    unit = last_digit(printed) if printed and "e" not in printed else 0.001 * (abs(value) >= 1)
    if unit and 10 * unit <= abs(value) < 1e6:
        return f"{value:.{round(-math.log10(unit))}f}"
    return f"{value:.{2 if unit and abs(value) < 1 else 4}g}"

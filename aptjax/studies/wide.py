"""A summary turned so that the methods stand side by side."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from aptjax.errors import unknown
from aptjax.studies.outline import Outline
from aptjax.studies.statistics import KEYS, OF_FITS

if TYPE_CHECKING:
    import pandas as pd


def check_statistics(names: Sequence[str], columns: Sequence[str]) -> None:
    choices = [column for column in columns if column not in KEYS]
    for name in names:
        if name not in choices:
            raise ValueError(unknown("statistic", name, choices))


def without_fixed(outline: Outline, summary: "pd.DataFrame") -> "pd.DataFrame":
    fixed = {
        (truth, parameter["name"])
        for truth in range(len(outline.models))
        for parameter in outline.parameters(truth)
        if not parameter["free"]
    }
    pairs = zip(summary["truth"], summary["parameter"], strict=True)
    return summary[np.array([pair not in fixed for pair in pairs], bool)]


def side_by_side(
    outline: Outline, summary: "pd.DataFrame", statistics: Sequence[str]
) -> "pd.DataFrame":
    """A row per truth, n, free parameter and statistic, less those that no method has.

    A statistic of whole fits, such as a status's share, comes once, with an empty parameter.
    """
    import pandas as pd

    check_statistics(statistics, list(summary.columns))
    labels, rows = [], []
    for cell, part in without_fixed(outline, summary).groupby(["truth", "n"], sort=False):
        names = part["parameter"].unique()
        values = {key: part[key].to_numpy(float).reshape(-1, len(names)).T for key in statistics}
        own = [(name, key, i) for i, name in enumerate(names) for key in values]
        wanted = [x for x in own if x[1] not in OF_FITS]
        for name, key, index in wanted + [("", key, 0) for key in values if key in OF_FITS]:
            if not np.isnan(values[key][index]).all():
                labels.append((*cell, name, key))
                rows.append(values[key][index])
    levels = pd.MultiIndex.from_tuples(labels, names=["truth", "n", "parameter", "statistic"])
    return pd.DataFrame(np.reshape(rows, (-1, len(outline.methods))), levels, outline.methods)

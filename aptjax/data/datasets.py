"""The published data sets that come with aptjax."""

import csv
from importlib import resources
from typing import NamedTuple

import jax
import numpy as np

from aptjax.data.lifetimes import Lifetimes
from aptjax.errors import DataError, unknown

__all__ = ["Dataset", "load", "names"]


class _Source(NamedTuple):
    description: str
    credit: str


_SOURCES = {
    "aarset": _Source("failures of 50 devices", "Aarset (1987)"),
    "aircon": _Source(
        "failures of an aircraft's air conditioning, hours", "Linhart and Zucchini (1986)"
    ),
    "bladder": _Source("remission of bladder cancer, months", "Lee and Wang (2003)"),
    "breast_cancer": _Source("survival of breast cancer patients", "Lee (1992)"),
    "china_covid": _Source(
        "daily COVID-19 deaths in China, 23 January to 28 March 2020", "Worldometer"
    ),
    "head_neck": _Source("survival of head and neck cancer patients, days", "Efron"),
    "hoel": _Source(
        "deaths of irradiated mice, days; cause 1 is reticulum cell sarcoma, 2 any other",
        "Hoel (1972)",
    ),
    "imotor": _Source(
        "failures of motor insulation at four temperatures, hours",
        "Nelson and Hahn (1972), via R's survival package",
    ),
    "kevlar": _Source(
        "failures of Kevlar 49/epoxy strands at 90% stress", "as printed by Kariuki et al."
    ),
    "melanoma": _Source(
        "deaths from melanoma after surgery, days; other deaths are censored",
        "Andersen, Borgan, Gill and Keiding (1993), via R's MASS package",
    ),
    "murthy": _Source("failures of 50 items, weeks", "Murthy, Xie and Jiang (2004)"),
    "veteran": _Source(
        "survival of lung cancer patients in a Veterans Administration trial, days",
        "Kalbfleisch and Prentice (1980), via R's survival package",
    ),
}


@jax.tree_util.register_pytree_node_class
class Dataset(Lifetimes):
    """A bundled sample: `Lifetimes` with a `name`, `description`, `credit` and perhaps `cause`.

    >>> import aptjax as apt
    >>> mice = apt.datasets.load("hoel")
    >>> print(mice.name, mice.shape, mice.cause.shape)
    hoel (77,) (77,)
    """

    name: str
    """What `load` calls it."""
    description: str
    """What was observed, and in which unit if that is known."""
    credit: str
    """Who published it."""
    cause: np.ndarray | None
    """Each unit's cause of failure, for `fit_competing_risks`; or None."""


def names() -> list[str]:
    """The names that `load` accepts.

    >>> import aptjax as apt
    >>> apt.datasets.names()[:3]
    ['aarset', 'aircon', 'bladder']
    """
    return list(_SOURCES)


def load(name: str) -> Dataset:
    """A bundled data set, ready for `fit`, with any covariates that it has.

    >>> import aptjax as apt
    >>> apt.datasets.load("kevlar").time.shape
    (101,)
    >>> list(apt.datasets.load("veteran").covariates)
    ['karno', 'celltype']
    """
    if name not in _SOURCES:
        raise DataError(unknown("data set", name, _SOURCES))
    text = (resources.files("aptjax.data") / "sets" / f"{name}.csv").read_text(encoding="utf-8")
    columns = zip(*csv.reader(text.splitlines()), strict=True)
    table = {title: _values(cells) for title, *cells in columns}
    time, event, cause = table.pop("time"), table.pop("event", None), table.pop("cause", None)
    dataset = Dataset(time, event, covariates=table or None)
    dataset.name = name
    dataset.description, dataset.credit = _SOURCES[name]
    dataset.cause = None if cause is None else cause.astype(int)
    return dataset


def _values(cells: list[str]) -> np.ndarray:
    try:
        return np.array(cells, np.float64)
    except ValueError:
        return np.array(cells)

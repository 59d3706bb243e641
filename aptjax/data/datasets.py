"""The published data sets that come with aptjax."""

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
    "kevlar": _Source(
        "failures of Kevlar 49/epoxy strands at 90% stress", "as printed by Kariuki et al."
    ),
    "murthy": _Source("failures of 50 items, weeks", "Murthy, Xie and Jiang (2004)"),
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
    description: str
    credit: str
    cause: np.ndarray | None


def names() -> list[str]:
    """The names that `load` accepts.

    >>> import aptjax as apt
    >>> apt.datasets.names()[:3]
    ['aarset', 'aircon', 'bladder']
    """
    return list(_SOURCES)


def load(name: str) -> Dataset:
    """A bundled data set, ready for `fit`.

    >>> import aptjax as apt
    >>> apt.datasets.load("kevlar").time.shape
    (101,)
    """
    if name not in _SOURCES:
        raise DataError(unknown("data set", name, _SOURCES))
    text = (resources.files("aptjax.data") / "sets" / f"{name}.csv").read_text(encoding="utf-8")
    table = np.genfromtxt(text.splitlines(), delimiter=",", names=True)
    dataset = Dataset(np.array(table["time"]))
    dataset.name = name
    dataset.description, dataset.credit = _SOURCES[name]
    dataset.cause = table["cause"].astype(int) if "cause" in (table.dtype.names or ()) else None
    return dataset

"""Lifetimes with censoring, truncation, weights and covariates."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from aptjax.data.covariates import Covariates, common_shape, required
from aptjax.errors import DataError
from aptjax.special.arrays import as_real, namespace
from aptjax.special.labels import check_last_axis, labels_of

_COLUMNS = ("time", "event", "upper", "entry", "weights", "cutoff")
_CHILDREN = (*_COLUMNS, "covariates")


@jax.tree_util.register_pytree_node_class
class Lifetimes:
    """A sample of shape `(n,)`, or a batch of shape `(..., n)`, that is more than plain times.

    Args:
        time: when each unit failed, or was last seen working.
        event: 1 where the failure was seen, 0 where the unit is right-censored.
        entry: the age at which each unit came under observation.
        weights: how many units each row stands for.
        cutoff: the age by which each unit had to fail to be in the data at all (right truncation),
            or inf for none. A censored unit then failed between its time and its cutoff.
        covariates: for a regression, a DataFrame or a dict of columns: numbers, or text for a
            factor. A model reads only those that its formulas name.

    The columns broadcast together, and absent ones are None. Values are checked when they are
    fitted, so that one bad sample of a batch costs only its own fit.

    >>> import aptjax as apt
    >>> apt.Lifetimes([3.1, 4.7, 6.0], event=[1, 1, 0], weights=[1, 1, 20])
    Lifetimes(shape=(3,), columns=time, event, weights)
    """

    time: Any
    """The times; for intervals, their lower ends."""
    event: Any
    """1 for a failure, and 0 for a right-censored time."""
    upper: Any
    """The upper ends of intervals."""
    entry: Any
    """The ages at which the units came under observation."""
    weights: Any
    """How many units each row stands for."""
    cutoff: Any
    """The ages by which the units had to fail to be in the data."""
    covariates: Covariates | None
    """A regression's columns, by name. Their `levels` are those of each factor."""

    def __init__(
        self,
        time: Any,
        event: Any = None,
        entry: Any = None,
        weights: Any = None,
        *,
        cutoff: Any = None,
        covariates: Any = None,
    ):
        self._fill(covariates, time=time, event=event, entry=entry, weights=weights, cutoff=cutoff)

    @staticmethod
    def intervals(
        lower: Any,
        upper: Any,
        entry: Any = None,
        weights: Any = None,
        *,
        cutoff: Any = None,
        covariates: Any = None,
    ) -> "Lifetimes":
        """Failures known to lie in (lower, upper].

        `lower = 0` is left-censored, `upper = inf` right-censored, and `lower = upper` exact.
        An interval that reaches past its `cutoff` ends there.

        >>> import aptjax as apt
        >>> apt.Lifetimes.intervals([0, 2, 5], [2, 4, float("inf")])
        Lifetimes(shape=(3,), columns=time, upper)
        """
        data = object.__new__(Lifetimes)
        check_same_labels(lower=lower, upper=upper)
        upper = as_real(upper, "upper", DataError)
        data._fill(covariates, time=lower, upper=upper, entry=entry, weights=weights, cutoff=cutoff)
        return data

    def _fill(self, table: Any, **given: Any) -> None:
        loose = isinstance(table, Mapping) and not isinstance(table, Covariates)
        labelled = {f"the covariate {name!r}": table[name] for name in table} if loose else {}
        check_same_labels(**given, covariates=table, **labelled)
        covariates = None if table is None else Covariates.of(table)
        columns = {
            name: as_real(values, name, DataError)
            for name, values in given.items()
            if values is not None or name == "time"
        }
        shapes = {name: column.shape for name, column in columns.items()}
        if covariates:
            shapes["covariates"] = covariates.shape
        shape = common_shape(shapes)
        if not shape:
            raise DataError("A sample is an array of times, but this is a single number.")
        for name in _COLUMNS:
            column = columns.get(name)
            if column is not None and column.shape != shape:
                column = namespace(column).broadcast_to(column, shape)
            setattr(self, name, column)
        self.covariates = None if covariates is None else covariates.broadcast_to(shape)

    @property
    def shape(self) -> tuple[int, ...]:
        """The batch's shape, then the number of rows in a sample."""
        return self.time.shape

    def __getitem__(self, index: Any) -> "Lifetimes":
        """Samples of a batch, or rows of a sample: every column indexed alike."""
        return jax.tree.map(lambda column: column[index], self)

    def __len__(self) -> int:
        return len(self.time)

    def tree_flatten(self) -> tuple[tuple[Any, ...], None]:
        return tuple(getattr(self, name) for name in _CHILDREN), None

    @classmethod
    def tree_unflatten(cls, _: None, columns: Sequence[Any]) -> "Lifetimes":
        data = object.__new__(Lifetimes)
        for name, column in zip(_CHILDREN, columns, strict=True):
            setattr(data, name, column)
        return data

    def __repr__(self) -> str:
        present = ", ".join(name for name in _COLUMNS if getattr(self, name) is not None)
        if isinstance(self.covariates, Covariates):
            present += f", covariates={list(self.covariates)}"
        return f"Lifetimes(shape={np.shape(self.time)}, columns={present})"


def with_covariates(data: Lifetimes, names: Sequence[str]) -> Lifetimes:
    """The same arrays with only these covariates, or with None if there are no names."""
    kept = required(data.covariates, names) if names else None
    return Lifetimes.tree_unflatten(None, [*(getattr(data, name) for name in _COLUMNS), kept])


def right_censored(data: Lifetimes) -> Any:
    """Which rows never saw a failure, or None if the columns rule that out."""
    if data.upper is not None:
        return data.upper == np.inf
    return None if data.event is None else data.event == 0


def units_of(sample: Lifetimes) -> np.ndarray:
    return np.ones(sample.shape) if sample.weights is None else sample.weights


def failed_in(sample: Lifetimes) -> np.ndarray:
    """Which rows saw a failure, at a known time or in a finite interval."""
    censored = right_censored(sample)
    return np.ones(sample.shape, bool) if censored is None else ~censored


def upper_ends(sample: Lifetimes) -> np.ndarray:
    """The latest time at which each row can have failed."""
    upper = sample.upper
    if upper is None:
        upper = np.where(failed_in(sample), sample.time, np.inf)
    return upper if sample.cutoff is None else np.minimum(upper, sample.cutoff)


def check_same_labels(**columns: Any) -> None:
    """Columns pair up by position, so those with labels must have their rows in one order."""
    for name, column in columns.items():
        check_last_axis(name, column)
    grids = {
        name: x.dims for name, x in columns.items() if isinstance(getattr(x, "dims", 0), tuple)
    }
    widest = max(grids.values(), key=len, default=())
    if odd := [name for name, dims in grids.items() if dims != widest[len(widest) - len(dims) :]]:
        raise DataError(
            f"{odd[0]} has the dimensions {grids[odd[0]]}, and another column has {widest}. Give "
            "them the same with `xarray.broadcast`, and transpose them alike."
        )
    found = {name: x.index if hasattr(x, "iloc") else labels_of(x) for name, x in columns.items()}
    indexes = {name: index for name, index in found.items() if index is not None}
    for (name, index), (other_name, other) in itertools.pairwise(indexes.items()):
        if len(index) == len(other) and not index.equals(other) and index.isin(other).all():
            raise DataError(
                f"{name} and {other_name} have their rows in different orders. Take both from one "
                "table, or pass `.to_numpy()` of each to pair them by position."
            )

"""Whatever a user passes as data, as concrete float64 samples with a common set of columns."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from aptjax.data.covariates import Covariates
from aptjax.data.lifetimes import Lifetimes, failed_in, right_censored, units_of, with_covariates
from aptjax.data.sample import Sample, arrange, typical_time
from aptjax.data.validation import can_be_fitted
from aptjax.errors import DataError
from aptjax.runtime.chunks import Chunk, chunks_of, map_chunks
from aptjax.runtime.devices import in_threads
from aptjax.runtime.tracing import require_concrete

MAX_ROWS = 50_000_000
"""In one sample; and in one batch, where weights have to be written out as rows."""


@dataclass(frozen=True)
class Batch:
    """Samples laid end to end, so that their lengths may differ at no cost in memory."""

    rows: Lifetimes
    sizes: np.ndarray
    offsets: np.ndarray
    shape: tuple[int, ...]
    """The shape of a result: () for one sample."""
    sound: np.ndarray
    """Per sample: whether its values are possible and have something to fit."""

    @classmethod
    def of(cls, rows: Lifetimes, sizes: np.ndarray, shape: tuple[int, ...]) -> "Batch":
        """This is where the host level validates data. Whatever is taken from them stays valid."""
        return cls(rows, sizes, np.cumsum(sizes) - sizes, shape, sizes > 0).with_rows(rows)

    def with_rows(self, rows: Lifetimes) -> "Batch":
        """Other rows in the same places, validated."""
        batch = replace(self, rows=rows, sound=np.zeros(len(self), bool))
        bare = batch.with_covariates(())  # only a model knows which of them matter

        def validate(chunk: Chunk) -> None:
            with np.errstate(invalid="ignore", over="ignore"):
                data, present = bare.take(chunk.indices).rectangle()
                batch.sound[chunk.indices] = can_be_fitted(data, present, 0)

        list(in_threads(validate, list(chunks_of(batch.sizes))))
        return batch

    def with_covariates(self, names: Sequence[str]) -> "Batch":
        """The same samples with only these covariates. Nothing is copied or validated again."""
        if not names and self.rows.covariates is None:
            return self
        return replace(self, rows=with_covariates(self.rows, names))

    def __len__(self) -> int:
        return len(self.sizes)

    def sample(self, index: int) -> Lifetimes:
        """One sample, by its flat index."""
        return self.rows[self.offsets[index] : self.offsets[index] + self.sizes[index]]

    def take(self, indices: np.ndarray) -> "Batch":
        """The samples at these flat indices, which may repeat. No rows are copied."""
        sizes, offsets, sound = self.sizes[indices], self.offsets[indices], self.sound[indices]
        return Batch(self.rows, sizes, offsets, (len(indices),), sound)

    def can_be_fitted(self, free: Any) -> np.ndarray:
        """Per sample: whether it is sound, and has more units than this many free parameters."""
        return self.sound & (self.units > free)

    def map(self, function: Callable[[Chunk, Sample], Any], valid: np.ndarray, depth: int) -> Any:
        """`map_chunks`, for a function of each chunk and its `samples`.

        A chunk's samples all need the same columns, so none is fitted otherwise than it would be
        alone.
        """
        kinds = np.where(valid, self._kinds, self._kinds[valid.argmax()])
        return map_chunks(lambda x: function(x, self.samples(x, valid)), self.sizes, kinds, depth)

    def samples(self, chunk: Chunk, valid: np.ndarray) -> Sample:
        """A chunk's samples, sorted and padded. Those that are not `valid` have size 0."""
        valid = valid[chunk.indices]
        # What a sample that will not be read holds must not decide which columns there are.
        data, present = self.take(
            np.where(valid, chunk.indices, chunk.indices[valid.argmax()])
        ).rectangle()
        with np.errstate(invalid="ignore", over="ignore"):
            samples = arrange(_simplified(data), present, valid)
        return Sample(chunk.padded_rows(samples.data), chunk.padded(samples.size))

    @functools.cached_property
    def _kinds(self) -> np.ndarray:
        """For each sample, a bit for each optional column that says something of it."""
        kinds = np.zeros(len(self), int)
        for bit, says in enumerate(_informative(self.rows).values() if len(self) > 1 else ()):
            kinds |= (self.total(says) > 0) << bit
        return kinds

    def rectangle(self) -> tuple[Lifetimes, np.ndarray]:
        """The samples as rows of one width, and which of their cells are present."""
        width = max(int(self.sizes.max()), 1)
        present = np.arange(width) < self.sizes[:, None]
        if present.all() and (self.offsets[1:] - self.offsets[:-1] == width).all():
            span = slice(self.offsets[0], self.offsets[0] + present.size)
            return jax.tree.map(lambda x: x[span].reshape(present.shape), self.rows), present
        places = (
            np.where(present, np.arange(width), 0)
            + np.where(self.sizes > 0, self.offsets, 0)[:, None]
        )
        return self.rows[places], present

    def total(self, per_row: np.ndarray) -> np.ndarray:
        """Each sample's sum of a quantity that is given for all of `rows`."""
        edges = np.stack([self.offsets, self.offsets + self.sizes], axis=-1).ravel()
        sums = np.add.reduceat(np.append(per_row, 0), edges)[::2]
        return np.where(self.sizes > 0, sums, 0)

    @functools.cached_property
    def units(self) -> np.ndarray:
        """Each sample's n: its number of rows, or the sum of its weights."""
        with np.errstate(invalid="ignore", over="ignore"):
            return self.sizes if self.rows.weights is None else self.total(self.rows.weights)

    @functools.cached_property
    def failures(self) -> np.ndarray:
        """How many of each sample's units are not right-censored."""
        if right_censored(self.rows) is None:
            return self.units
        counts = np.where(failed_in(self.rows), units_of(self.rows), 0)
        return self.total(counts).astype(self.units.dtype)

    @property
    def first_failures(self) -> np.ndarray:
        """Each sample's earliest failure, or the middle of the interval that holds it."""
        data, present = self.with_covariates(()).rectangle()
        failed = present & failed_in(data) & (units_of(data) > 0)
        return np.where(failed, typical_time(data), np.inf).min(-1)

    @property
    def has_exact_failure(self) -> np.ndarray:
        if self.rows.upper is None:
            return self.failures > 0
        return self.total(np.where(self.rows.upper == self.rows.time, units_of(self.rows), 0)) > 0

    def repeatable(self, most: int = MAX_ROWS) -> np.ndarray:
        """Per sample: whether its weights are whole numbers, and few enough to write out."""
        weights = self.rows.weights
        whole = (weights >= 0) & (weights <= most) & (weights == np.round(weights))
        return self.total(np.where(whole, weights, np.inf)) <= most

    def repeated(self, most: int = MAX_ROWS) -> "Batch":
        """Whole weights written out as repeated rows; other weights make their sample invalid."""
        sound, steps = self.repeatable(most), np.zeros(len(self.rows) + 1, np.int64)
        np.add.at(steps, self.offsets[sound], 1)
        np.add.at(steps, (self.offsets + self.sizes)[sound], -1)
        kept = steps.cumsum()[:-1] > 0
        repeats = np.where(kept, self.rows.weights, 1).astype(np.int64)
        if (total := repeats[kept].sum()) > MAX_ROWS:
            raise DataError(
                f"These weights stand for {total:,} units, which this method has to write out, "
                f"and the limit is {MAX_ROWS:,}. Fit fewer samples at a time, or use mle."
            )
        rows = self.rows[np.repeat(np.arange(len(repeats)), repeats)]
        rows.time = np.where(np.repeat(kept, repeats), rows.time, np.nan)
        rows.weights = None
        starts = np.append(0, np.cumsum(repeats))[self.offsets]
        return Batch(rows, self.total(repeats), starts, self.shape, self.sound & sound)


def as_batch(data: Any) -> Batch:
    """One sample, an array of samples, or a list of samples of any lengths."""
    if isinstance(data, Batch):
        return data
    check_not_a_table(data)
    if getattr(data, "dtype", None) == np.dtype(object) and data.ndim == 1:
        data = list(data)  # such as a pandas Series with a list for each group
    if isinstance(data, list | tuple) and any(map(_is_sample, data)):
        samples = [_concrete(sample) for sample in data]
        shapes = {sample.shape for sample in samples}
        if len(shapes) > 1 and any(len(shape) != 1 for shape in shapes):
            raise DataError(
                "Samples of different lengths must each be one-dimensional, but their shapes "
                f"include {max(shapes, key=len)}."
            )
        inner = samples[0].shape[:-1]
        sizes = np.repeat([sample.shape[-1] for sample in samples], math.prod(inner))
        rows, shape = _joined(samples), (len(samples), *inner)
    else:
        whole = _concrete(data)
        shape = whole.shape[:-1]
        sizes = np.full(math.prod(shape), whole.shape[-1])
        rows = jax.tree.map(np.ravel, whole)
        check_not_a_column(whole.shape)
    if not len(rows):
        raise DataError("The data are empty. Give at least two times.")
    return Batch.of(_simplified(rows), sizes, shape)


def check_not_a_column(shape: tuple[int, ...]) -> None:
    if len(shape) > 1 and shape[-1] == 1:
        raise DataError(
            f"Data of shape {shape} are samples of one observation each. "
            "For one sample, pass a one-dimensional array, such as `data.ravel()`."
        )


def check_not_a_table(data: Any) -> None:
    if hasattr(type(data), "ngroups"):
        raise DataError(
            "This function takes no groupby. Give it one group at a time, as in "
            "`for name, part in table.groupby('lot'):`, or a list of samples."
        )
    if hasattr(data, "columns") or hasattr(data, "data_vars"):
        raise DataError(
            "A table is ambiguous as data. Pass one column, `table['time']`, apt.read(table), or "
            "apt.Lifetimes(table['time'], event=table['event']); for a batch with one sample "
            "in each row, pass `table.to_numpy()`."
        )


def _is_sample(item: Any) -> bool:
    return isinstance(item, Lifetimes | list | tuple) or getattr(item, "ndim", 0) > 0


def _concrete(data: Any) -> Lifetimes:
    if isinstance(data, str):
        raise DataError(
            f"Expected times, but got the text {data!r:.60}. Load a file with apt.read(path), "
            "or a bundled set with apt.datasets.load(name)."
        )
    check_not_a_table(data)
    lifetimes = data if isinstance(data, Lifetimes) else Lifetimes(data)
    require_concrete(lifetimes, error=DataError)
    if lifetimes.shape[-1] > MAX_ROWS:
        raise DataError(
            f"The sample has {lifetimes.shape[-1]:,} rows, and the limit is {MAX_ROWS:,}. Round "
            "the times and give equal ones a weight, as in apt.Lifetimes(times, weights=counts)."
        )
    return jax.tree.map(_private, lifetimes)


def _private(column: Any) -> np.ndarray:
    """A copy, unless nobody can write to it: a fit reads its data again later."""
    sealed = isinstance(column, np.ndarray) and column.flags.owndata and not column.flags.writeable
    return np.array(column, np.float64, order="C", copy=None if sealed else True)


def _joined(samples: Sequence[Lifetimes]) -> Lifetimes:
    """All the rows, with a column that some samples lack filled in for those."""

    def column(name: str, default: Callable[[Lifetimes], Any]) -> np.ndarray | None:
        given = [getattr(sample, name) for sample in samples]
        if all(values is None for values in given):
            return None
        filled = (
            np.broadcast_to(default(sample), sample.shape) if values is None else values
            for sample, values in zip(samples, given, strict=True)
        )
        return np.concatenate([values.ravel() for values in filled])

    def upper_of(sample: Lifetimes) -> np.ndarray:
        event = 1 if sample.event is None else sample.event
        return np.where(event == 1, sample.time, np.where(event == 0, np.inf, np.nan))

    time, upper = column("time", lambda _: np.nan), column("upper", upper_of)
    entry, weights = column("entry", lambda _: 0.0), column("weights", lambda _: 1.0)
    others: dict[str, Any] = {"cutoff": column("cutoff", lambda _: np.inf)}
    tables = [sample.covariates for sample in samples]
    if any(table is not None for table in tables):
        others["covariates"] = Covariates.joined(tables, [sample.time.size for sample in samples])
    if upper is not None:
        return Lifetimes.intervals(time, upper, entry, weights, **others)
    return Lifetimes(time, column("event", lambda _: 1.0), entry, weights, **others)


def _informative(rows: Lifetimes) -> dict[str, np.ndarray]:
    """For each optional column that there is: the rows that could not be written without it."""
    neutral = {"event": 1, "entry": 0, "weights": 1, "cutoff": np.inf}
    columns = {name: getattr(rows, name) for name in neutral}
    found = {name: x != neutral[name] for name, x in columns.items() if x is not None}
    if rows.upper is not None:
        found["event"] = rows.upper != rows.time
        found["upper"] = found["event"] & ~((rows.upper == np.inf) & (rows.time > 0))
    return found


def _simplified(rows: Lifetimes) -> Lifetimes:
    """Without the columns that say nothing, so that every method that can use the rest does."""
    informative = _informative(rows)
    if "upper" in informative and not informative["upper"].any():
        rows.event = (rows.upper == rows.time).astype(np.float64)
    for name, says in informative.items():
        if not says.any():
            setattr(rows, name, None)
    return rows

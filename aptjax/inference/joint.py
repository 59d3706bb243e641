"""Independent fits as one, whose theta is theirs end to end and whose batches broadcast."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from aptjax.fitting.record import Record
from aptjax.inference.bootstrap import refitted_theta
from aptjax.inference.information import theta_covariance

# How far each parameter is moved from its estimate, nearest first. Only a parameter that carries
# the unit of time takes the last step, since formulas lose their accuracy at such a shape.
_STEPS = np.outer([0.25, 0.5, 1, 2, 4, 8, 64], [-1, 1]).ravel()
_FURTHEST_SHAPE = 8


class Joint:
    """One fit or several. Each array's first axis is the sample of the flattened, common batch."""

    def __init__(self, *records: Record) -> None:
        self.records = records
        shapes = [record.shape for record in records]
        try:
            self.shape = np.broadcast_shapes(*shapes)
        except ValueError:
            raise ValueError(
                f"The batches of fits must broadcast together, but have shapes {shapes}."
            ) from None
        self.owners = [
            np.broadcast_to(np.arange(len(x.batch)).reshape(x.shape), self.shape).ravel()
            for x in records
        ]
        """For each fit: which of its own samples serves each common one."""
        edges = np.cumsum([0, *(len(record.model.parameters) for record in records)])
        self.spans = list(map(slice, edges[:-1].tolist(), edges[1:].tolist()))
        self.parameters = [p for record in records for p in record.model.parameters.values()]
        self._ranges = np.hstack([record.model.theta_range(np.float64) for record in records])
        self.theta = np.hstack(self.each([record.best.theta for record in records]))
        self.fixed = np.hstack(self.each([record.constraints.fixed for record in records]))

    def each(self, arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
        """An array for each fit, from its own samples to the common ones."""
        return [array[owner] for array, owner in zip(arrays, self.owners, strict=True)]

    def covariances(self, gradient: np.ndarray) -> np.ndarray:
        """Of each figure with theta. The axes are the gradient's: sample, figure and parameter."""
        gradient = np.where(self.fixed[:, None], 0, gradient)
        pairs = zip(self.spans, self.each(list(map(theta_covariance, self.records))), strict=True)
        return np.concatenate(
            [np.einsum("sxi,sij->sxj", gradient[..., span], own) for span, own in pairs], axis=-1
        )

    def variances(self, gradient: np.ndarray) -> np.ndarray:
        """Each fit's share of a figure's variance: axes are fit, sample and figure."""
        gradient = np.where(self.fixed[:, None], 0, gradient)
        with np.errstate(invalid="ignore", over="ignore"):
            terms = gradient * self.covariances(gradient)
            return np.array([terms[..., span].sum(-1) for span in self.spans])

    @property
    def extent(self) -> np.ndarray:
        """The least and the greatest theta that the bounds and the families allow."""
        ends = [np.hstack(self.each([x.constraints[i] for x in self.records])) for i in (0, 1)]
        return np.clip(ends, *self._ranges)

    @property
    def at_ends(self) -> np.ndarray:
        """Which parameters are shares that were fitted as none or all."""
        estimates = np.hstack(self.each([record.estimates for record in self.records]))
        return np.abs(estimates - self.theta) > 0

    @property
    def typical_time(self) -> np.ndarray:
        """The mean of the times in the data."""
        batches = [record.as_fitted for record in self.records]
        with np.errstate(invalid="ignore"):
            return np.mean(self.each([x.total(x.rows.time) / x.sizes for x in batches]), axis=0)

    @property
    def theta_units(self) -> np.ndarray:
        """A long step in each entry of theta."""
        steps = np.hstack(self.each([record.long_steps for record in self.records]))
        return steps * self.typical_time[:, None] ** [p.theta_unit for p in self.parameters]

    def probes(self, sample: np.ndarray) -> np.ndarray:
        """Theta with each free parameter moved in turn, near and then far, along a second axis."""
        theta, units = self.theta[sample], self.theta_units[sample]
        moved = np.tile(theta[:, None, None], (1, len(_STEPS), len(self.parameters), 1))
        for i, parameter in enumerate(self.parameters):
            steps: Any = (
                _STEPS if parameter.unit else _STEPS.clip(-_FURTHEST_SHAPE, _FURTHEST_SHAPE)
            )
            at = np.clip(theta[:, i, None] + steps * units[:, i, None], *self._ranges[:, i])
            at = np.log(parameter.value(at, np)) if parameter.integer else at
            moved[:, :, i, i] = np.where(self.fixed[sample, i, None], theta[:, i, None], at)
        return moved.reshape(len(sample), len(_STEPS) * theta.shape[-1], theta.shape[-1])

    def resampled(self, boot: int, seed: int) -> Iterator[tuple[int, np.ndarray]]:
        """Each sample's index, and theta from those of its resamples that could be fitted."""
        # Each fit has a seed of its own, or their resamples would rise and fall together.
        first, *others = (refitted_theta(x, boot, seed + i) for i, x in enumerate(self.records))
        kept = list(map(dict, others))
        for own, theta in first:
            for index in np.flatnonzero(self.owners[0] == own).tolist():
                pairs = zip(kept, self.owners[1:], strict=True)
                parts = [theta, *(found[o[index]] for found, o in pairs if o[index] in found)]
                if len(parts) == len(self.records):
                    yield index, np.hstack([part[: min(map(len, parts))] for part in parts])

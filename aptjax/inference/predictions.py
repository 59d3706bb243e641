"""What a fit says of lifetimes: for a plain fit by itself, and for a regression at covariates."""

from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np

from aptjax.families.distribution import Distribution
from aptjax.families.family import Theta
from aptjax.fitting.record import Record
from aptjax.inference.bootstrap import RESAMPLES
from aptjax.inference.confidence import Confidence
from aptjax.inference.intervals import quantity_columns
from aptjax.inference.joint import Joint
from aptjax.inference.quantities import Lives, Quantity, Reliabilities
from aptjax.inference.rows import AtRows, design_rows, row_theta
from aptjax.io.groups import with_names
from aptjax.models.model import Model
from aptjax.runtime.tracing import require_concrete

if TYPE_CHECKING:
    import pandas as pd


class Prediction:
    """A regression's lifetimes at given covariates: what `Fit.at` returns.

    For a table of several units, results have one more axis, or level, that counts them.

    >>> import aptjax as apt
    >>> model = apt.regression(apt.Weibull, time="arrhenius(celsius)")
    >>> unit = apt.fit(model, apt.datasets.load("imotor")).at({"celsius": 130})
    >>> unit.quantile_interval(0.1, "wald").loc[0.1].round().tolist()
    [22797.0, 14064.0, 36953.0]
    """

    def __init__(self, record: Record, groups: "pd.Index | None", design: np.ndarray) -> None:
        self._record, self._groups = record, groups
        self._design = design
        """One unit's columns, or a row of them for each unit."""

    @property
    def dist(self) -> Distribution:
        """The fitted distribution: the batch's axes come first, and then any for the units."""
        record = self._record
        theta = record.estimates.reshape(*record.shape, *(1,) * (self._design.ndim - 1), -1)
        found = row_theta(record.model, theta, self._design)
        rows = record.model.settled_rows(np.moveaxis(found, -1, 0))
        return Distribution(record.model.row_family, rows, is_host=True)

    def quantile_interval(
        self,
        p: Any,
        kind: str | None = None,
        *,
        level: float = 0.95,
        side: str = "both",
        boot: int = RESAMPLES,
        seed: int = 0,
    ) -> "pd.DataFrame":
        """The time by which a share `p` has failed, such as the B10 life for 0.1.

        A row for each `p`, with the columns estimate, lower and upper. The options are those of
        `Fit.interval`.
        """
        require_concrete(p, level, boot, seed)
        lives = Lives(self._record.model.row_family, p)
        return self._table(lives, "p", lives.p, Confidence(kind, level, side, boot, seed))

    def reliability_interval(
        self,
        time: Any,
        kind: str | None = None,
        *,
        level: float = 0.95,
        side: str = "both",
        boot: int = RESAMPLES,
        seed: int = 0,
    ) -> "pd.DataFrame":
        """The chance of surviving past each time, laid out as in `quantile_interval`."""
        require_concrete(time, level, boot, seed)
        chances = Reliabilities(self._record.model.row_family, time)
        return self._table(chances, "time", chances.time, Confidence(kind, level, side, boot, seed))

    def _table(
        self, figures: Quantity, name: str, rows: np.ndarray, asked: Confidence
    ) -> "pd.DataFrame":
        import pandas as pd

        from aptjax.inference.tables import noted

        record, units = self._record, self._design.shape[:-1]
        columns, notes = quantity_columns(Joint(record), quantity_at(self, figures), asked)
        table = noted(columns, record.shape + units, pd.Index(rows, name=name), notes)
        if units:
            samples = ["sample"] if len(record.shape) == 1 else table.index.names[:-2]
            table.index = table.index.set_names([*samples, "unit", name])
        return with_names(table, self._groups)

    def __repr__(self) -> str:
        return f"<Prediction of {self._record.model.name}: {self.dist!r}>"


def prediction_at(record: Record, groups: "pd.Index | None", covariates: Any) -> Prediction:
    return Prediction(record, groups, design_at(record.model, covariates))


def design_at(model: Model, covariates: Any) -> np.ndarray:
    """One unit's columns, or a row of them for each unit of a table."""
    require_concrete(covariates)
    if not (parts := model.parts):
        raise ValueError(
            "This fit has no covariates, so every unit has the lifetime `.dist`. For some, "
            'fit apt.regression(family, time="...").'
        )
    columns = [x for p in parts for x in p.design.columns(p.design.conformed(covariates))]
    design = np.stack(np.broadcast_arrays(*columns), -1).astype(np.float64)
    if design.ndim > 2 or not design.size:
        raise ValueError(
            "Give one unit's covariates, or a table with a row for each of several, but these "
            f"have shape {design.shape[:-1]}."
        )
    return design


def prediction_for_all(record: Record, groups: "pd.Index | None", wanted: str) -> Prediction:
    """A plain fit's own, which holds for every unit."""
    if variables := record.model.variables:
        example = ", ".join(f"{name!r}: ..." for name in variables)
        raise ValueError(
            f"In a regression the lifetime depends on the covariates, so {wanted} needs their "
            f"values. Use fit.at({{{example}}}) in place of the fit."
        )
    return Prediction(record, groups, design_rows(record.model, None, ()))


def quantity_at(prediction: Prediction, figures: Quantity) -> Quantity:
    """Figures of the rows' family, as functions of the model's theta: unit after unit."""
    record, _, design = parts_of(prediction)
    return AtRows(record.model, np.atleast_2d(design), figures) if design.size else figures


def traced_dist(prediction: Prediction, theta: Theta) -> Distribution:
    """`dist`, as a JAX function of one sample's theta."""
    record, _, design = parts_of(prediction)
    model, (lower, upper, _) = record.model, record.constraints
    theta = tuple(jnp.unstack(model.settled(jnp.stack(theta), lower.max(0), upper.min(0))))
    return Distribution(model.row_family, model.settled_rows(model.predict(theta, design.T)))


def parts_of(prediction: Prediction) -> "tuple[Record, pd.Index | None, np.ndarray]":
    """The record, the groups' names and the design, for the rest of the package."""
    return prediction._record, prediction._groups, prediction._design  # noqa: SLF001

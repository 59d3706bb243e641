"""`regression`: a family and formulas, which become a model once the data's columns are known."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from aptjax.data.covariates import Covariates
from aptjax.errors import unknown
from aptjax.families.arguments import checked_value
from aptjax.families.distribution import Distribution, Family
from aptjax.families.expressions import as_family
from aptjax.families.family import Theta
from aptjax.models.design import design_of
from aptjax.models.effects import HAZARD, TIME
from aptjax.models.formulas import Formula, parse_formula
from aptjax.models.model import Model, Part, name_of
from aptjax.runtime.tracing import unchecked
from aptjax.special.arrays import float_dtype, namespace

MAX_COEFFICIENTS = 100
"""In one model. Each step of the search costs their square for each row, and their cube."""


@dataclass(frozen=True, repr=False)
class Regression:
    """What `regression` returns. It goes wherever a family goes.

    >>> import aptjax as apt
    >>> apt.regression(apt.Weibull, time="age + sex", shape="sex")
    Weibull (time ~ age + sex, shape ~ sex)
    """

    family: Family
    """The family that the covariates act on."""
    _formulas: tuple[tuple[str, Formula], ...]

    @property
    def formulas(self) -> dict[str, str]:
        """Each part's formula."""
        return {part: formula.text for part, formula in self._formulas}

    @property
    def covariates(self) -> list[str]:
        """The names of the columns that the formulas read."""
        return list(dict.fromkeys(x for _, formula in self._formulas for x in formula.variables))

    @property
    def name(self) -> str:
        """The family's name, and then the formulas."""
        return name_of(self.family, self.formulas)

    def dist(self, params: Mapping[str, Any], covariates: Any) -> Distribution:
        """A distribution for each row of a table, at these parameters. It is a pure function.

        `apt.objective` pairs its rows with the data's, and `sample` simulates from it.

        >>> import aptjax as apt
        >>> model = apt.regression(apt.Exponential, time="dose")
        >>> rows = model.dist({"rate": 2.0, "time:dose": -1.0}, {"dose": [0.0, 1.0]})
        >>> print(*(f"{rate:.3f}" for rate in rows.params["rate"]))
        2.000 5.437
        """
        table = Covariates.of(covariates)
        model, theta = self._bound(table), []
        for name in params:
            if name not in model.parameters:
                raise ValueError(unknown("parameter", name, model.parameters))
        if missing := [name for name in model.parameters if name not in params]:
            raise ValueError(f"{self.name} needs a value for {' and '.join(missing)}.")
        for name, parameter in model.parameters.items():
            value = checked_value(name, parameter, params[name])
            theta.append(parameter.to_theta(value, namespace(value)))
        return by_row(model, tuple(theta), table.only(model.variables))

    def _bound(self, covariates: Covariates | None) -> Model:
        parts, room = [], MAX_COEFFICIENTS
        for name, formula in self._formulas:
            design = design_of(formula, covariates, room)
            room -= len(design.names)
            parts += [Part(name, formula.text, design)] if design.names else []
        return _model(self.family.current(), tuple(parts))

    def __repr__(self) -> str:
        return self.name


@jax.tree_util.register_pytree_with_keys_class
class ByRow(Distribution):
    """Distributions whose last axis runs over the rows of a sample, and not over samples."""

    __slots__ = ()


def regression(family: Family | str, **formulas: str) -> Regression:
    """A model in which covariates act on a family, for `fit`, `estimate` and `compare`.

    Each keyword is a *part*, and its value a formula such as "age + sex" or "arrhenius(celsius)".
    With η for that formula's linear predictor:

    Args:
        family: such as `apt.APTW`. Its own parameters describe a unit whose covariates are all 0.
        formulas: `time=` multiplies the lifetime by exp(η), and `hazard=` the hazard. A
            parameter's name adds η to its logarithm, or to its logit if it is a share.

    >>> import aptjax as apt
    >>> model = apt.regression(apt.Weibull, time="arrhenius(celsius)")
    >>> fit = apt.fit(model, apt.datasets.load("imotor"))
    >>> print(f"{fit.params['time:arrhenius(celsius)']:.3f} eV")
    0.838 eV
    """
    family = as_family(family)
    if not formulas:
        raise TypeError(f'Give a formula, as in regression({family.name}, time="age + sex").')
    for part, text in formulas.items():
        _check_part(family, part)
        if not isinstance(text, str):
            raise TypeError(f'{part} must be a formula, such as "age + sex", but is {text!r:.60}.')
    return Regression(family, tuple((part, parse_formula(x)) for part, x in formulas.items()))


def as_subject(subject: Regression | Family | str) -> Regression | Family:
    """What a user asked to fit."""
    return subject if isinstance(subject, Regression) else as_family(subject)


def as_model(
    subject: Model | Regression | Family | str, covariates: Covariates | None = None
) -> Model:
    """The model for data that have these covariates."""
    if isinstance(subject, Model):
        return subject
    if isinstance(subject, Regression):
        return subject._bound(covariates)  # noqa: SLF001
    return _model(as_family(subject).current(), ())


def subject_of(model: Model) -> Regression | Family:
    """The way back."""
    formulas = {part.name: part.formula for part in model.parts}
    return regression(model.family, **formulas) if formulas else model.family


def covariates_of(subject: Regression | Family) -> list[str]:
    return subject.covariates if isinstance(subject, Regression) else []


@unchecked()
def by_row(
    model: Model, theta: Theta, covariates: Covariates | None, *, is_fitted: bool = False
) -> ByRow:
    """Each entry of theta has the batch's shape, and each covariate has the rows after that."""
    columns = model.columns(covariates)
    dtype = float_dtype(*(x for x in (*theta, *columns) if isinstance(x, jax.Array)))
    theta = tuple(jnp.asarray(x, dtype)[..., None] if jnp.ndim(x) else x for x in theta)
    theta, columns = jax.tree.map(lambda x: jnp.asarray(x, dtype), (theta, columns))
    rows = model.predict(theta, columns)
    rows = model.settled_rows(rows) if is_fitted else rows
    return ByRow(model.row_family, jnp.broadcast_arrays(*rows))


# A model works out its parameters once, so a repeated fit should meet the same one.
_model = functools.lru_cache(maxsize=256)(Model)


def _check_part(family: Family, part: str) -> None:
    parameter = family.parameters.get(part)
    if part in (TIME, HAZARD):
        if parameter is not None:
            raise ValueError(
                f"{family.name} has a parameter named {part}, so {part}= could mean two things. "
                "Give the parameter another name."
            )
    elif parameter is None:
        raise ValueError(unknown("part", part, [TIME, HAZARD, *family.parameters]))
    elif parameter.integer:
        raise ValueError(
            f"{part} is a whole number, so it can have no formula. Choose a family whose shape is "
            "continuous, such as Gamma in place of Erlang."
        )

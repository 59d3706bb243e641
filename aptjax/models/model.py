"""A model: a family, and the linear predictors that move it from row to row, if there are any.

A *part* is what one predictor acts on: the time, the hazard or a parameter. Theta holds the
family's *own* parameters, which describe a unit whose covariates are all 0, and then each part's
coefficients.
"""

import functools
import itertools
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from aptjax.families.anchors import Anchors
from aptjax.families.distribution import Family
from aptjax.families.family import Choose, Theta
from aptjax.families.parameters import Parameter, Real
from aptjax.models.design import Design
from aptjax.models.effects import HAZARD, TIME, accelerated, proportional
from aptjax.special.arrays import namespace


class Part(NamedTuple):
    """What a linear predictor acts on, and its columns."""

    name: str
    formula: str
    design: Design


@dataclass(frozen=True)
class Model:
    """What is fitted. A family by itself is the model with no parts."""

    family: Family
    parts: tuple[Part, ...] = ()

    @property
    def name(self) -> str:
        return name_of(self.family, {part.name: part.formula for part in self.parts})

    @functools.cached_property
    def parameters(self) -> Mapping[str, Parameter]:
        """Each parameter's declaration, by name, in the order of theta."""
        names = (f"{part.name}:{term}" for part in self.parts for term in part.design.names)
        return {**self.family.parameters, **dict.fromkeys(names, Real())}

    @property
    def own_count(self) -> int:
        return len(self.family.parameters)

    @property
    def spans(self) -> list[slice]:
        """Each part's place among the coefficients."""
        edges = itertools.accumulate((len(part.design.names) for part in self.parts), initial=0)
        return [slice(*pair) for pair in itertools.pairwise(edges)]

    @property
    def variables(self) -> tuple[str, ...]:
        """The covariates that it reads."""
        return tuple(dict.fromkeys(x for part in self.parts for x in part.design.variables))

    @property
    def level(self) -> int | None:
        """The position of the parameter that moves every row's distribution along time, if any."""
        return self.family.level

    @property
    def continuous(self) -> np.ndarray:
        """Which parameters are not counts."""
        return np.array([not parameter.integer for parameter in self.parameters.values()])

    @functools.cached_property
    def row_family(self) -> Family:
        """The family of a row's distribution. An effect that no parameter absorbs is one more."""
        family, names = self.family, [part.name for part in self.parts]
        if TIME in names and not family.has_scale:
            family = family.with_lifetime(accelerated)
        return family.with_lifetime(proportional) if HAZARD in names else family

    def columns(self, covariates: Any) -> list[Any]:
        """What each coefficient multiplies."""
        return [column for part in self.parts for column in part.design.columns(covariates)]

    def design(self, covariates: Any) -> Any:
        """Those columns along a first axis, or None if there are none."""
        columns = self.columns(covariates)
        return namespace(*columns).stack(columns) if columns else None

    def predictors(self, coefficients: Any, design: Any) -> Theta:
        """Each part's linear predictor. Both arguments run over the coefficients first."""
        return tuple(sum(map(operator.mul, coefficients[at], design[at])) for at in self.spans)

    def predict(self, theta: Theta, design: Any) -> Theta:
        """The theta of `row_family` for these rows."""
        own, coefficients = theta[: self.own_count], theta[self.own_count :]
        return self.row_theta(own, self.predictors(coefficients, design))

    def row_theta(self, own: Theta, predictors: Theta) -> Theta:
        """The same, from the rows' linear predictors."""
        moved = (self.moved(i, theta_i, predictors) for i, theta_i in enumerate(own))
        known = self._by_part(predictors) | dict(zip(self.family.parameters, moved, strict=True))
        return tuple(known[name] for name in self.row_family.parameters)

    def moved(self, position: int, theta_i: Array, predictors: Theta, way: int = 1) -> Array:
        """An own parameter, for a row with these predictors; or with `way` −1, back from there."""
        name, parameter = list(self.family.parameters.items())[position]
        given = self._by_part(predictors)
        moves: list[tuple[Callable[[Array, Array], Array], Array]] = []
        if name in given and name not in (TIME, HAZARD):
            moves.append((parameter.moved, given[name]))
        if TIME in given and (self.family.has_scale or parameter.has_spike):
            moves.append((parameter.stretched, given[TIME]))
        for move, predictor in moves[::way]:
            theta_i = move(theta_i, predictor if way > 0 else -predictor)
        return theta_i

    def place(self, anchors: Anchors, choose: Choose, predictors: Theta = ()) -> Theta:
        """Offer `choose` each own parameter's origin, for a row with these predictors."""
        given, own = self._by_part(predictors), list(self.family.parameters)
        names = list(self.row_family.parameters)
        thresholds = [name for name in own if self.family.parameters[name].has_spike]
        if thresholds and given.keys() & {TIME, *thresholds}:
            # The sample's first failure says nothing of where this row's support may start.
            anchors = anchors._replace(smallest=jnp.exp(anchors.log_middle))

        def offer(position: int, origin: Array, seen: Anchors) -> Array:
            name = names[position]
            return choose(own.index(name), origin, seen) if name in own else given[name]

        chosen = dict(zip(names, self.row_family.place(anchors, offer), strict=True))
        return tuple(chosen[name] for name in own)

    def settled(self, theta: Any, lower: Any, upper: Any) -> Any:
        """Estimates along a last axis, each `Parameter.settled` if its bounds allow that.

        One that has a formula describes only some rows, and waits for `settled_rows`.
        """
        xp, moved = namespace(theta, lower, upper), {part.name for part in self.parts}
        own = [kind.can_settle and name not in moved for name, kind in self.parameters.items()]
        if not any(own):
            return theta
        kinds = self.parameters.values()
        settled = xp.stack([kind.settled(theta[..., i]) for i, kind in enumerate(kinds)], -1)
        return xp.where((settled >= lower) & (settled <= upper) & np.array(own), settled, theta)

    def settled_rows(self, theta: Any) -> Theta:
        """The same for the theta of `row_family`."""
        moved = {part.name for part in self.parts}
        pairs = zip(self.row_family.parameters.items(), theta, strict=True)
        return tuple(kind.settled(x) if name in moved else x for (name, kind), x in pairs)

    def theta_range(self, dtype: Any) -> np.ndarray:
        """The least and the greatest theta, as two rows.

        What the precision holds limits a typical row's parameters. Covariates of 0 may lie so far
        from there that only the logarithm of an own parameter can be written down.
        """
        pairs = zip(self.parameters.values(), map(np.any, self.extrapolated), strict=True)
        return np.transpose(
            [(-np.inf, np.inf) if far else p.theta_range(dtype) for p, far in pairs]
        )

    @functools.cached_property
    def extrapolated(self) -> np.ndarray:
        """A row for each parameter: the coefficients that carry it without limit from the data."""
        acts_on = np.array([x.name for x in self.parts for _ in x.design.names], str)
        rows = [
            np.isin(acts_on, [name, TIME, HAZARD] if parameter.unit else [name])
            & (parameter.open_ended and not parameter.theta_unit)
            for name, parameter in self.parameters.items()
        ]
        return np.array(rows, bool)

    def _by_part(self, predictors: Theta) -> dict[str, Array]:
        return dict(zip((part.name for part in self.parts), predictors, strict=True))


def name_of(family: Family, formulas: Mapping[str, str]) -> str:
    shown = ", ".join(f"{part} ~ {formula}" for part, formula in formulas.items())
    return f"{family.name} ({shown})" if shown else family.name

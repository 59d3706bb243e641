"""Which of a model's parameters belong to each component of a mixture, and swapping the two."""

import functools
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from aptjax.families.combinations.mixture import Mixture, mixture_in
from aptjax.fitting.constraints import Constraints
from aptjax.fitting.excursions import Excursion
from aptjax.models.model import Model
from aptjax.special.arrays import namespace


@dataclass(frozen=True)
class Labels:
    """For a model whose family has `components`. A coefficient goes with what it acts on."""

    model: Model
    is_excursion: Any = np.False_
    has_prior: Any = np.False_
    """Whether a penalty, which may tell the components apart, is part of the estimate."""

    @classmethod
    def of(cls, problem: Excursion) -> Self:
        has_prior = (problem.penalty is not None) & ~problem.has_left
        return cls(problem.model, problem.has_left, has_prior)

    @property
    def mixture(self) -> Mixture:
        return mixture_in(self.model.family)

    @property
    def weight(self) -> int:
        """Its position in theta."""
        return self.model.own_count - len(self.mixture.parameters)

    @property
    def of_weight(self) -> np.ndarray:
        """Marks the weight and its coefficients."""
        return np.isin(self._acted_on, self._acted_on[self.weight])

    @property
    def members(self) -> np.ndarray:
        """A row for each component, that marks its parameters and their coefficients."""
        return np.array([np.isin(self._acted_on, names) for names in self._names])

    @functools.cached_property
    def partners(self) -> np.ndarray | None:
        """Where each entry of theta goes in a swap; None if that would change the model."""
        if self.mixture.first != self.mixture.second:
            return None
        first, second = self._names
        other = dict(zip(first + second, second + first, strict=True))
        names = list(self.model.parameters)
        pairs = zip(self._acted_on, names, strict=True)
        swapped = [other.get(part, part) + name.removeprefix(part) for part, name in pairs]
        return np.array(list(map(names.index, swapped))) if {*swapped} == {*names} else None

    def swapped(self, theta: Any) -> Any:
        """Along a last axis. It serves for sides too."""
        if self.partners is None:
            return theta
        return namespace(theta).where(self.of_weight, -theta, theta)[..., self.partners]

    def are_interchangeable(self, constraints: Constraints) -> Any:
        """Whether nothing but their order tells the components apart: no fixed value or bound."""
        lower, upper, _ = constraints
        xp = namespace(lower)
        same = xp.where(self.of_weight, self.swapped(upper), self.swapped(lower)) == lower
        same &= xp.where(self.of_weight, self.swapped(lower), self.swapped(upper)) == upper
        return same.all(-1) & (self.partners is not None) & ~self.has_prior

    @property
    def _names(self) -> list[tuple[str, ...]]:
        return [names for _, names in self.mixture.parts(list(self.model.family.parameters))]

    @property
    def _acted_on(self) -> list[str]:
        return [name.partition(":")[0] for name in self.model.parameters]

"""What a model provides, and the simplest one: a family, with the same parameters in every row."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from aptjax.families.anchors import Anchors
from aptjax.families.distribution import Family
from aptjax.families.expressions import as_family
from aptjax.families.family import Choose, Theta
from aptjax.families.parameters import Parameter


@dataclass(frozen=True)
class Model(ABC):
    """What is fitted: from its parameters and a row's covariates, that row's distribution."""

    family: Family
    """The family that every row's distribution belongs to."""

    @property
    @abstractmethod
    def parameters(self) -> Mapping[str, Parameter]:
        """Each parameter's declaration, by name, in the order of theta."""

    @abstractmethod
    def predict(self, theta: Theta, covariates: Any) -> Theta:
        """The family's theta for these rows. Each entry is one number, or one for each row."""

    @abstractmethod
    def place(self, anchors: Anchors, choose: Choose) -> Theta:
        """Offer `choose` each parameter's origin in turn, and return the theta that it chose."""

    @property
    def level(self) -> int | None:
        """The position of the parameter that moves every row's distribution along time, if any."""
        return self.family.level

    @property
    def continuous(self) -> np.ndarray:
        """Which parameters are not counts."""
        return np.array([not parameter.integer for parameter in self.parameters.values()])


@dataclass(frozen=True)
class Identity(Model):
    """A family as a model: it has no covariates."""

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        return self.family.parameters

    def predict(self, theta: Theta, covariates: Any) -> Theta:
        return theta

    def place(self, anchors: Anchors, choose: Choose) -> Theta:
        return self.family.place(anchors, choose)


def as_model(model: Model | Family | str) -> Model:
    return model if isinstance(model, Model) else Identity(as_family(model))

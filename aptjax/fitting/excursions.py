"""Problems that lead away from an estimate, as those of a profile do."""

from dataclasses import dataclass, field, fields
from typing import Any

import jax
import numpy as np

from aptjax.fitting.constraints import Constraints
from aptjax.fitting.problem import Problem


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Excursion(Problem):
    """A mixture's problem with more held, or pulled on, than the user asked for.

    A component must then stay the one that it was at the estimate. If it could trade places with
    the other, every interval would span them both.
    """

    stated: Constraints = field(kw_only=True)
    """The user's own constraints."""
    rival: Any = field(kw_only=True)
    """Theta at the estimate's rival, or NaN."""
    has_left: Any = field(kw_only=True)
    """False for the estimate's own problem, which takes this form to share their program."""


def as_excursion(problem: Problem) -> Problem:
    """A mixture's problem in that form. Any other is left as it is."""
    if isinstance(problem, Excursion) or not problem.model.family.components:
        return problem
    stated, parts = problem.constraints, (getattr(problem, x.name) for x in fields(problem))
    nowhere = np.full(stated.init.shape, np.nan, stated.init.dtype)
    return Excursion(*parts, stated=stated, rival=nowhere, has_left=np.zeros(len(nowhere), bool))


def excursion(
    problem: Problem, stated: Constraints, estimate: np.ndarray, rival: np.ndarray
) -> Problem:
    """`problem`, told where it left from if that matters to its search."""
    if not problem.model.family.components:
        return problem
    init = problem.constraints.init
    is_own = (init == stated.init) | np.isnan(init)
    constraints = problem.constraints._replace(init=np.where(is_own, estimate, init))
    parts = problem.model, problem.estimator, constraints, problem.penalty
    return Excursion(*parts, stated=stated, rival=rival, has_left=np.ones(len(rival), bool))

"""Points on the profile likelihood of a quantity, for one fit or several.

A problem can fix a parameter, but not a function of them all. So a penalty pulls the quantity
towards a target instead. Wherever that search ends, no parameters with the same value of the
quantity have a higher likelihood: it is exactly a point of the profile, if not quite at the target.

Several fits are pulled in turn, with the others held. Each is told how far the others would give
way, as springs do, so that a few sweeps bring them to the one tension of the joint optimum.
"""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aptjax.families.family import Theta
from aptjax.fitting.constraints import Constraints
from aptjax.fitting.problem import Penalty
from aptjax.inference.joint import Joint
from aptjax.inference.profiles.confidence_sets import Points
from aptjax.inference.profiles.curves import deviances, refit
from aptjax.inference.quantities import Guide, Quantity
from aptjax.models.model import Model
from aptjax.optimise.status import Status
from aptjax.runtime.chunks import take

# The penalty's curvature over the profile's: enough to land near the target, yet easy to solve.
_STIFFNESS = 20.0
# Sweeps end when evening out the tensions would gain less deviance than this.
_BALANCED, _MOST_SWEEPS = 1e-7, 20
# A fit's give stays within this factor of the whole variance at the estimate.
_MOST_GIVE = 1e4
# How far past a point to look for a pole, as shares of the way that it has come.
_OVERSHOOTS = np.array([0.03, 0.1, 0.3, 0.6, 1])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Pull:
    """A quadratic penalty on the quantity's distance from a target."""

    guide: Guide
    target: Any
    weight: Any
    before: tuple[Any, ...]
    """The entries of theta that belong to earlier fits; `after` has those of later ones."""
    after: tuple[Any, ...]
    prior: Penalty | None

    def __call__(self, model: Model, theta: Theta) -> Array:
        place = self.guide((*self.before, *theta, *self.after))
        pull = self.weight * jnp.square(place - self.target)
        return pull if self.prior is None else pull + self.prior(model, theta)


@dataclass(frozen=True)
class QuantityCurves:
    """A curve for each pair of a `sample` and a `column`."""

    joint: Joint
    quantity: Quantity
    sample: np.ndarray
    column: np.ndarray
    start: np.ndarray
    """Theta at which the quantity is finite."""
    variances: np.ndarray
    """Roughly, each fit's share of the quantity's variance: a column for each fit."""

    def visit(self, curve: np.ndarray, target: np.ndarray, near: Any = None) -> Points:
        """A `Visit`."""
        theta, give = self.start[curve] if near is None else near.copy(), self.variances[curve]
        total = give.sum(-1)
        tension, lost, status = np.zeros((3, *give.shape))
        reached, side = np.empty(len(curve)), np.zeros(theta.shape, int)
        busy = np.arange(len(curve))
        for _ in range(_MOST_SWEEPS):
            for i, span in enumerate(self.joint.spans):
                others = np.where(np.arange(give.shape[-1]) == i, 0, give[busy])
                aim = target[busy] + (others * tension[busy]).sum(-1)
                slack = total[busy] / _STIFFNESS + others.sum(-1)
                found = self._pulled(i, curve[busy], theta[busy], aim, slack, near is not None)
                theta[busy, span], side[busy, span] = found.theta, found.side
                reached[busy], status[busy, i] = found.reached, found.status
                lost[busy, i], tension[busy, i] = found.deviance, (aim - found.reached) / slack
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                # On a parabola, the deviance is the variance times the square of the tension.
                chord = lost / tension**2
                limits = total[:, None] / _MOST_GIVE, total[:, None] * _MOST_GIVE
                give = np.where(np.isfinite(chord), np.clip(chord, *limits), give)
                mean = (give * tension).sum(-1, keepdims=True) / give.sum(-1, keepdims=True)
                excess = (give * (tension - mean) ** 2).sum(-1)
            if not (busy := np.flatnonzero(excess > _BALANCED * lost.sum(-1).clip(1))).size:
                break
        status[busy] = Status.NOT_CONVERGED
        worst = np.where((status == Status.NOT_CONVERGED).any(-1), Status.NOT_CONVERGED, 0)
        return Points(curve, target, reached, lost.sum(-1), theta, side, worst)

    def poles_beyond(self, points: Points, limit: float) -> np.ndarray:
        """For each point: whether the quantity is −inf, and inf, just past it and within the limit.

        A pull never gets to such a place, and takes ever longer as it nears one.
        """
        joint, curve = self.joint, points.curve
        moves = [not parameter.integer for parameter in joint.parameters]
        steps = np.where(moves, points.theta - self.start[curve], 0)
        theta = points.theta[:, None] + _OVERSHOOTS[:, None] * steps[:, None]
        theta = np.clip(theta, *joint.extent[:, self.sample[curve], None])
        place = self.quantity.evaluate(theta, self.column[curve, None])[0]
        point, step = np.nonzero(np.isinf(place) & (points.deviance <= limit)[:, None])
        found, deviance = np.zeros((2, len(curve)), bool), np.zeros(len(point))
        if len(point):
            for record, owner, span in zip(joint.records, joint.owners, joint.spans, strict=True):
                sample, at = owner[self.sample[curve[point]]], theta[point, step, span]
                held = replace(record.problem, constraints=Constraints(at, at, at))
                deviance += deviances(record, sample, refit(record, sample, held).value)
        inside = deviance <= limit
        found[(place[point, step] > 0)[inside].astype(int), point[inside]] = True
        return found

    def _pulled(
        self,
        fit: int,
        curve: np.ndarray,
        theta: np.ndarray,
        aim: np.ndarray,
        slack: np.ndarray,
        is_local: bool,
    ) -> Points:
        """One fit's own point. The pull is that of a normal density whose variance is `slack`."""
        record, span = self.joint.records[fit], self.joint.spans[fit]
        sample, column = self.joint.owners[fit][self.sample[curve]], self.column[curve]
        weight = 1 / (2 * slack * record.likelihood_factor[sample])
        before, after = theta[:, : span.start], theta[:, span.stop :]
        problem = take(record.problem, sample).starting_at(theta[:, span])
        held = tuple(before.T), tuple(after.T)
        pull = _Pull(self.quantity.guide(column), aim, weight, *held, problem.penalty)
        near = theta[:, span] if is_local else None
        found = refit(record, sample, replace(problem, penalty=pull), near)
        reached = self.quantity.guided(np.hstack([before, found.theta, after]), column)
        with np.errstate(invalid="ignore", over="ignore"):
            deviance = deviances(record, sample, found.value - weight * (reached - aim) ** 2)
        # Where the quantity is infinite there is no pull, and so no point of the profile.
        deviance = np.where(np.isfinite(reached), deviance, np.inf)
        return Points(curve, aim, reached, deviance, found.theta, found.side, found.status)

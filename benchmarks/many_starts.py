"""A reference search for any family and data: descents from quasi-random points all over the box.

It shares aptjax's objectives and its local descent, which the tests check by themselves. It shares
nothing of how aptjax chooses where to look, and it reads every row throughout.
"""

from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
from scipy.stats import qmc

STARTS_PER_SHAPE = 16
REACH = 9.0


def best_objective(family, samples):
    """The lowest negative log-likelihood found for each sample."""
    from aptjax.fitting import search
    from aptjax.fitting.solve import fit_record
    from aptjax.optimise.solvers import Lbfgs

    with mock.patch.multiple(search, minimise=_from_everywhere, has_one_mode=lambda *_: False):
        # A program is known by its solver, so one of another class keeps this search from `fit`'s.
        return fit_record(family, samples, solver=type("Reference", (Lbfgs,), {})()).best.value


def _from_everywhere(objective, starts, wanted, scanned, solver):
    from aptjax.optimise.descent import Start, descend_from_each
    from aptjax.optimise.multistart import optima_kept

    shape = STARTS_PER_SHAPE * max(sum(scanned), 1), len(scanned)
    low, high, _ = objective.box.within(np.where(scanned, REACH, 1.0))
    points = low + qmc.Halton(shape[1], seed=0).random(shape[0]) * (high - low)
    everywhere = Start(points, np.zeros(shape, bool), jnp.full(shape[0], wanted[0]))
    endings = descend_from_each(objective, everywhere, solver, jnp.asarray(False))

    def lowest_left(values, _):  # a sort would keep the search from being one native function
        return values.at[values.argmin()].set(jnp.inf), values.argmin()

    best = jax.lax.scan(lowest_left, endings.value, length=optima_kept(scanned))[1]
    return jax.tree.map(lambda part: part[best], endings)

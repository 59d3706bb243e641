"""A reference search for any family and data: descents from quasi-random points all over the box.

It shares aptjax's objectives and its local descent, which the tests check by themselves. It shares
nothing of how aptjax chooses where to look, and it reads every row throughout.
"""

from unittest import mock

import jax
import numpy as np
from scipy.stats import qmc

STARTS_PER_SHAPE = 16
REACH = 9.0


def best_objective(family, samples):
    """The lowest negative log-likelihood found for each sample."""
    from aptjax.fitting import search
    from aptjax.fitting.solve import fit_record

    with mock.patch.multiple(search, minimise=_from_everywhere, has_one_mode=lambda *_: False):
        return fit_record(family, samples, fused=False).best.value


def _from_everywhere(objective, starts, wanted, scanned, solver, slots):
    from aptjax.optimise.descent import Starts, descend
    from aptjax.optimise.rounds import Rounds

    low, high, centre = (np.asarray(part)[:, None] for part in objective.box)
    shape = len(low), STARTS_PER_SHAPE * max(sum(scanned), 1), len(scanned)
    shares = qmc.Halton(shape[-1], seed=0).random(shape[0] * shape[1]).reshape(shape)
    reach = np.where(scanned, REACH, 1.0)
    low, high = (np.clip(centre + side * reach, low, high) for side in (-1, 1))
    everywhere = Starts(low + shares * (high - low), np.zeros(shape, bool))
    going = np.asarray(wanted)[:, :1].repeat(shape[1], 1)
    endings = descend(objective.roughly(np.asarray(False)), everywhere, going, solver, slots)
    best = np.argsort(endings.value, 1)[:, : Rounds(scanned).kept]
    return jax.tree.map(lambda part: np.asarray(part)[np.arange(len(best))[:, None], best], endings)

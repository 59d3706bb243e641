"""Cumulative incidence: the chance of having failed from one cause, with the others at work.

For independent causes it is ∫ Π(the others' sf) dF, over the cause's own cdf F up to the time.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from aptjax.families.distribution import Family
from aptjax.inference import evaluation

# Panels end at these logits of every cause, so that each factor is smooth across each panel however
# the causes' scales differ. Less probability than float64 can add lies beyond them.
_LOGITS = np.sinh(np.linspace(-1, 1, 45) * np.arcsinh(50.0))
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_NODES_AT_ONCE = 2**20


def cumulative_incidence(
    families: Sequence[Family], theta: Sequence[np.ndarray], time: np.ndarray
) -> np.ndarray:
    """Axes are cause, sample and time. Each cause's theta has axes sample and parameter."""
    samples, per_sample = len(theta[0]), (len(time) + len(families) * len(_LOGITS)) * len(_NODES)
    step = max(_NODES_AT_ONCE // per_sample, 1)
    parts = [
        _of_chunk(families, [own[start : start + step, None] for own in theta], time)
        for start in range(0, samples, step)
    ]
    return np.concatenate(parts, axis=1)


def _of_chunk(
    families: Sequence[Family], theta: Sequence[np.ndarray], time: np.ndarray
) -> np.ndarray:
    models = list(zip(families, theta, strict=True))
    asked = np.broadcast_to(time, (len(theta[0]), len(time)))
    knots = np.hstack([asked, *(evaluation.quantile(*model, _LOGITS) for model in models)])
    order = np.argsort(knots)
    knots, places = np.take_along_axis(knots, order, -1), np.argsort(order)[:, : len(time)]
    incidences = []
    for cause, (family, own) in enumerate(models):
        logit = np.subtract(*evaluation.log_tails(family, own, knots, rough=True))
        earliest = special.expit(np.minimum(logit, _LOGITS[0]))
        logit = np.clip(logit, _LOGITS[0], _LOGITS[-1])
        half = np.diff(logit, prepend=_LOGITS[0])[..., None] / 2
        nodes = logit[..., None] + half * (_NODES - 1)
        at = evaluation.quantile(family, own[:, None], nodes)
        density = special.expit(nodes) * special.expit(-nodes)
        for other, theirs in models[:cause] + models[cause + 1 :]:
            density *= np.exp(evaluation.log_tails(other, theirs[:, None], at, rough=True)[1])
        total = earliest + np.cumsum((half * _WEIGHTS * density).sum(-1), axis=-1)
        incidences.append(np.take_along_axis(total, places, -1))
    return np.array(incidences)

"""Where the search for one model begins, and which coordinates it scans."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aptjax.data.lifetimes import Lifetimes
from aptjax.fitting.coordinates import Coordinates
from aptjax.fitting.merging import merged
from aptjax.fitting.problem import Problem
from aptjax.models.effects import TIME
from aptjax.models.model import Model
from aptjax.optimise.objective import Box

# A sample that spreads this widely may be two clusters, of which a bounded distance can prefer to
# fit the lower alone. Moving the scales by this many units puts a start there.
_WIDE_SPREAD, _TO_LOWER_CLUSTER = 4.0, -2.5
# Each scan brings more starts with it, so with more coefficients than this none is scanned.
_MOST_SCANNED_COEFFICIENTS = 4


def scanned(model: Model) -> tuple[bool, ...]:
    """Every own parameter but the level. That and the coefficients only follow the others."""
    return tuple(model.level != i < model.own_count for i in range(len(model.parameters)))


def axes_to_scan(model: Model, data: Lifetimes) -> tuple[bool, ...]:
    """`scanned`, and more for truncated data.

    Under a cutoff the level too has a plateau, where almost every unit would fail unseen. With any
    truncation, a coefficient can put some rows on such a plateau and not others. Late entry can
    give the level a second valley. With two shapes, descents from all over the box find that.
    """
    axes, own = np.array(scanned(model)), model.own_count
    has_coefficients = bool(model.parts) and _is_truncated(data)
    has_valleys = data.entry is not None and axes.sum() < 2
    if model.level is not None and (has_coefficients or has_valleys or data.cutoff is not None):
        axes[model.level] = True
    axes[own:] = has_coefficients and len(axes) - own <= _MOST_SCANNED_COEFFICIENTS
    return tuple(axes.tolist())


def _is_truncated(data: Lifetimes) -> bool:
    return data.entry is not None or data.cutoff is not None


def has_one_mode(problem: Problem, data: Lifetimes) -> bool:
    """Whether a regression's log-likelihood is concave, in coefficients / scale and 1 / scale.

    A plain sample is scanned even if its own is, since on condensed rows that costs little.
    """
    model = problem.model
    is_concave = model.family.is_log_concave and [part.name for part in model.parts] == [TIME]
    return is_concave and not _is_truncated(data) and problem.penalty is None


def starts_of(model: Model, coordinates: Coordinates, is_local: Array) -> tuple[Array, Box, Array]:
    """The starts, the box, and which starts to run.

    The first is where the scans begin. Then come any that a user's family declares, one for a lower
    cluster, and `init`. A local search runs only that last one.
    """
    parameters = list(model.parameters.values())
    first = np.array([parameter.starts[0] for parameter in parameters])
    declared = [
        np.where(np.arange(len(first)) == position, start, first)
        for position, parameter in enumerate(parameters)
        for start in parameter.starts[1:]
    ]
    lower_cluster = first + _TO_LOWER_CLUSTER * np.sign([p.unit for p in parameters])
    own = np.vstack([first, *declared, lower_cluster, first])

    init, is_init = coordinates.constraints.init, np.arange(len(own)) == len(own) - 1
    enter = jax.vmap(functools.partial(merged, functools.partial(coordinates.enter, model)))
    points, boxes = enter(jnp.asarray(own, init.dtype), jnp.where(is_init[:, None], init, jnp.nan))
    box = jax.tree.map(lambda part: part[0], boxes)
    is_wide = (coordinates.anchors.spread > _WIDE_SPREAD) & (lower_cluster != first).any()
    useful = jnp.hstack([np.ones(len(own) - 2, bool), is_wide, ~jnp.isnan(init).all()])
    return box.clip(points), box, useful & (~is_local | is_init)

"""The quadrature rule behind every property: nodes and probabilities fitted to an integrand.

The variable is log x, where a density is smooth even if its quantile function has a knee. Panels
start between a ladder of quantiles, which finds the mass in any unit and at any concentration, and
are then halved where the integrand is rough. Derivatives treat the nodes as constants, and pass
through the density. What lies beyond the ladder is left to `integrals.integrate`.

A rule does not depend on which property asked for it, so all of them share one compilation.
"""

import functools
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.nn import logsumexp

from aptjax.families.broadcasting import batch_kernel, spread_like
from aptjax.families.family import AbstractFamily, Functions, Theta, Time, formula_error
from aptjax.families.support import confirmed_inverse
from aptjax.special.elementary import log_difference, log_exprel, log_range
from aptjax.special.quadrature import adapt
from aptjax.special.tails import Tails

# Logits of the starting quantiles. They are close up to 1200, because an extreme alpha puts a knee
# at 700, and a user's formula may overflow soon after it.
_RUNGS = (1.5, 4, 10, 25, 60, 150, 300, 600, 1200)
# One that cancels ends near 23, or 9 in float32, and the ladder should come close to that.
_FORMULA_RUNGS = (7, 14, 18, 21)
_FAR_RUNGS = {8: (1e4, 1e5, 1e6, 1e8, 1e10), 4: (3e3, 1e4)}  # By the dtype's size in bytes.
# And of those of each component of a mixture, which could hide between two of the whole's.
_COMPONENT_RUNGS = (-60, -25, -10, -3, 0, 3, 10, 25, 60)
# Where a tail's decay is read, as fractions of the last panel from its outer end.
_PROBES = np.array([0.5, 0.25, 0.0])
# Stands in for an infinite logarithm where it may be multiplied by zero.
HUGE = 1e30
_UNDERFLOW = -746.0


class Nodes(NamedTuple):
    """What an integrand may depend on. Times are measured from the start of the support."""

    log_time: Array
    log_gap: Array
    """The log of the distance from the cut, or `log_time` if there is none."""
    logpdf: Array
    logcdf: Array


class Integrand(Protocol):
    """A pytree that stands for a function of the lifetime."""

    def log_size(self, nodes: Nodes) -> Array:
        """The log of its absolute value."""


class Cut(NamedTuple):
    """A condition: that the lifetime is above a time (side 1), below it (-1), or neither (0)."""

    side: Any = 0.0
    log_time: Any = 0.0
    log_kept: Any = 0.0
    """The log of the condition's probability."""
    log_dropped: Any = -np.inf
    """The log of its complement."""


class Rule(NamedTuple):
    """A distribution made discrete. The last six nodes are probes, three far out in each tail."""

    nodes: Nodes
    log_mass: Array
    """The log probability of each node but the probes."""
    log_beyond: Array
    """The log probability beyond each probe: a row for each tail, running outwards."""
    log_never: Array | None = None
    """If some units may never fail, the log of their share. The first node is then theirs."""
    allowed: Array | None = None
    """If a user's formula may have cut the tails short: the relative error that is put up with."""


def rules(
    family: AbstractFamily, theta: Theta, integrand: Integrand, cut: Cut | None = None
) -> Rule:
    """A rule for each element of a flat batch, fitted to the density and to the integrand."""
    return _rules(family, theta, *spread_like(theta[0], (integrand, cut or Cut())))


@batch_kernel(static=1)
def _rules(family: AbstractFamily, theta: Theta, integrand: Integrand, cut: Cut) -> Rule:
    return jax.vmap(functools.partial(_rule, family))(theta, integrand, cut)


def _rule(family: AbstractFamily, theta: Theta, integrand: Integrand, cut: Cut) -> Rule:
    positions, log_weights, matters = _layout(family, *lax.stop_gradient((theta, integrand, cut)))

    # Derivatives may overflow at nodes that add nothing, so stop them there, going in and out.
    def masked(array: Array) -> Array:
        return jnp.where(matters, array, lax.stop_gradient(array))

    moving = cut._replace(log_time=masked(cut.log_time))
    nodes, log_density, functions = jax.tree.map(
        masked, _read(family, tuple(map(masked, theta)), moving, positions)
    )
    probes = slice(log_weights.size, None)
    log_mass = log_density[: log_weights.size] + log_weights
    # Next to a cut the variable's density is exp(position) times a constant, so it equals the
    # probability beyond. The floor adds no mass, and keeps a tiny density from rounding that away.
    floor = cut.log_kept - 2 * log_range(positions.dtype)
    by_cut = positions + jnp.maximum(nodes.logpdf + nodes.log_time, floor)
    near = jnp.where(cut.side == 0, functions.tails.logcdf, by_cut)[probes][: _PROBES.size]
    log_later, log_never = functions.tails.logsf, _log_never(family, theta, cut)
    if log_never is not None:
        log_later = log_difference(log_later, log_never)
        log_mass = jnp.append(log_never, log_mass)
        nodes = Nodes(*map(jnp.append, jnp.asarray([HUGE, HUGE, -HUGE, 0], log_mass.dtype), nodes))
    far = jnp.where(cut.side < 0, functions.tails.logcdf, log_later)[probes][_PROBES.size :]
    log_beyond = jnp.stack([near, far])
    log_total = logsumexp(jnp.concatenate([log_mass, log_beyond[:, -1]]))
    allowed = jnp.full_like(log_total, formula_error(log_total.dtype) / 10)
    masses = log_mass - log_total, log_beyond - log_total
    return Rule(nodes, *masses, log_never, allowed if family.has_formula else None)


def _log_never(family: AbstractFamily, theta: Theta, cut: Cut) -> Array | None:
    """Of the units that never fail, unless the cut leaves them out."""
    if not family.is_defective:
        return None
    log_never = family.at_infinity(theta).logsf
    # A share that no float64 can hold is none, as where a fit has run to the limit without one.
    return jnp.where((cut.side < 0) | (log_never < cut.log_kept + _UNDERFLOW), -jnp.inf, log_never)


def _read(
    family: AbstractFamily, theta: Theta, cut: Cut, position: Array
) -> tuple[Nodes, Array, Functions]:
    """The family at values of the variable, with the log of the variable's own density.

    With a cut, the variable is log |log x - log cut|, so the nodes move with the cut.
    """
    uncut = cut.side == 0
    log_offset = jnp.where(uncut, 0, position)
    offset = cut.side * jnp.exp(log_offset)
    log_time = jnp.where(uncut, position, cut.log_time + offset)
    log_gap = jnp.where(uncut, position, cut.log_time + log_offset + log_exprel(offset))
    functions = family.functions(theta, Time.from_log(log_time))
    logpdf, logcdf = (
        jnp.maximum(part, -HUGE) for part in (functions.logpdf, functions.tails.logcdf)
    )
    return Nodes(log_time, log_gap, logpdf, logcdf), logpdf + log_time + log_offset, functions


def _layout(
    family: AbstractFamily, theta: Theta, integrand: Integrand, cut: Cut
) -> tuple[Array, Array, Array]:
    """The positions of the nodes and probes, the nodes' log weights, and which of them matter."""

    def log_integrands(positions: Array) -> Array:
        nodes, log_density, _ = _read(family, theta, cut, positions)
        return jnp.stack([log_density, log_density + integrand.log_size(nodes)])

    edges, ends, inner = _ladder(family, theta, cut)
    if family.components:
        edges = jnp.sort(jnp.append(edges, _component_edges(family, theta, cut, ends)))
    panels, matters = adapt(log_integrands, 2, edges)
    probes = ends[:, None] + (inner - ends)[:, None] * _PROBES.astype(edges.dtype)
    at_end = jnp.stack([panels.low == ends[0], panels.high == ends[1]])
    return (
        jnp.concatenate([panels.nodes.ravel(), probes.ravel()]),
        panels.log_weights.ravel(),
        jnp.concatenate(
            [
                jnp.repeat(matters, panels.nodes.shape[1]),
                jnp.repeat((at_end & matters).any(axis=1), _PROBES.size),
            ]
        ),
    )


def _ladder(family: AbstractFamily, theta: Theta, cut: Cut) -> tuple[Array, Array, Array]:
    """The starting edges, as far as the family's formulas hold; their two ends; the next two in."""
    dtype = cut.side.dtype
    rungs = np.array(
        sorted(_RUNGS + _FAR_RUNGS[dtype.itemsize] + _FORMULA_RUNGS * family.has_formula), dtype
    )
    logits = np.concatenate([-rungs[::-1], np.zeros(1, dtype), rungs])
    log_inside, log_outside = -np.logaddexp(0, -logits), -np.logaddexp(0, logits)
    log_kept, log_never = cut.log_kept, _log_never(family, theta, cut)
    log_later, is_resolved = log_kept + log_outside, True
    if log_never is not None:
        # The ladder spans those that fail, as far as they can be told from those that do not.
        log_kept = log_difference(log_kept, log_never)
        log_later = jnp.logaddexp(log_never, log_kept + log_outside)
        is_resolved = log_later > log_never * (1 - 256 * jnp.finfo(dtype).eps)
    target = Tails.from_logs(
        jnp.logaddexp(cut.log_dropped, log_kept + log_inside), log_later
    ).flipped_unless(cut.side >= 0)
    log_time = confirmed_inverse(family, theta, target).log
    functions = family.functions(theta, Time.from_log(log_time))
    miss = jnp.abs(functions.tails.logit - target.logit)
    sound = jnp.isfinite(functions.logpdf) & (miss < 0.1 + 0.01 * jnp.abs(target.logit))
    sound &= is_resolved

    # Quantiles cannot be told from the cut when they are near it, but there the density is level.
    log_offset = jnp.log(cut.side * (log_time - cut.log_time))
    near_cut = (cut.side != 0) & (logits < 0)
    edges = jnp.where(cut.side == 0, log_time, log_offset)
    edges = jnp.where(near_cut, edges[rungs.size] + logits, edges)
    sound = (sound | near_cut) & jnp.isfinite(edges)

    steps = np.arange(logits.size) - rungs.size
    outwards = np.stack([-steps, steps])
    below, above = jnp.where(~sound & (outwards > 0), outwards - 1, rungs.size).min(axis=1)
    first, last = rungs.size - below, rungs.size + above
    edges = lax.cummax(edges[jnp.clip(np.arange(logits.size), first, last)])
    return edges, jnp.stack([edges[0], edges[-1]]), edges[jnp.stack([first + 1, last - 1])]


def _component_edges(family: AbstractFamily, theta: Theta, cut: Cut, ends: Array) -> Array:
    strata = family.strata(theta, Tails.from_logit(jnp.asarray(_COMPONENT_RUNGS, ends.dtype)))
    log_time = jnp.concatenate([stratum.time.log for stratum in strata])
    edges = jnp.where(cut.side == 0, log_time, jnp.log(cut.side * (log_time - cut.log_time)))
    return jnp.where(jnp.isnan(edges), ends[0], edges.clip(*ends))

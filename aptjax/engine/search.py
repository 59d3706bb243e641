"""The whole engine: from sorted samples to their best optima, as one pure function."""

import functools
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
from jax import Array

from aptjax.data.sample import Sample
from aptjax.engine.anchoring import anchors_of
from aptjax.engine.chart import Chart
from aptjax.engine.constraints import Constraints
from aptjax.engine.descent import Descent, conclude
from aptjax.engine.integers import search_integers
from aptjax.engine.queue import Block, run_queue
from aptjax.engine.rounds import run_round
from aptjax.engine.solution import Optimum, Solution, choose_each, optima_of, ranked_as_roots
from aptjax.engine.solvers import Lbfgs, Solver
from aptjax.engine.stages import stage
from aptjax.engine.starts import starts_of
from aptjax.engine.surface import Surface
from aptjax.estimators.estimator import Estimator, Table, Unknowns, table_width
from aptjax.families.anchors import Anchors
from aptjax.families.family import Family

# Slots in a block, and numbers in one tile of a block. An accelerator needs enough work in each
# launch; its figures are not measured. On a CPU a tile's temporaries should fit the cache instead.
_ACCELERATOR_LAYOUT = (16384, 2**21)
_SLOTS_PER_SAMPLE = 4
_NARROWEST_TILE = 16


@dataclass(frozen=True)
class Search:
    """What is compiled. Data, sample sizes, fixed values and bounds are all arguments."""

    family: Family
    estimator: Estimator
    solver: Solver = field(default_factory=Lbfgs)
    cpu_slots: int = 256

    def __call__(self, samples: Sample, constraints: Constraints) -> Solution:
        """The solution for each sample along the first axis."""
        samples, anchors, valid = _survey(samples, constraints)
        tables = self.tables(samples, constraints)
        optima_under = functools.partial(self._optima, samples, anchors, tables)
        if any(parameter.integer for parameter in self.family.parameters.values()):
            return search_integers(self.family, optima_under, constraints, valid, tables.scale)
        return choose_each(optima_under(constraints, valid), valid, tables.scale)

    def tables(self, samples: Sample, constraints: Constraints) -> Table:
        """Each padded sample's table."""
        continuous = tuple(not parameter.integer for parameter in self.family.parameters.values())
        return _tables(self.estimator, continuous, samples, constraints)

    def _optima(
        self,
        samples: Sample,
        anchors: Anchors,
        tables: Table,
        constraints: Constraints,
        wanted: Array,
    ) -> Optimum:
        """Where each start of each wanted sample ends: axes are sample, then start."""
        charts = Chart(anchors, constraints)
        slots, tile = _layout(self.cpu_slots, len(wanted), table_width(tables))

        def advance(block: Block) -> Descent:
            sample, box, state = block
            seated = _seat(charts, tables, sample)
            surface = Surface(self.family, self.estimator, tile, *seated)
            outcome = run_round(self.solver, surface, box, state.resume, state.radius)
            return conclude(self.solver.most_rounds, state, *outcome, box, surface.tables.scale)

        points, boxes, useful = starts_of(self.family, charts, wanted)
        states = run_queue(advance, points, boxes, useful, slots)
        optima = optima_of(self.family, constraints, states, tables.scale)
        if self.estimator.seeks_root:
            return ranked_as_roots(self.family, optima, samples, tables.scale)
        return optima


@stage()
@jax.vmap
def _survey(sample: Sample, constraints: Constraints) -> tuple[Sample, Anchors, Array]:
    padded = sample.padded()
    return padded, anchors_of(padded), (sample.size > 0) & constraints.sound


@stage(static=2)
def _tables(
    estimator: Estimator, continuous: tuple[bool, ...], samples: Sample, constraints: Constraints
) -> Table:
    def of_one(sample: Sample, free: Array) -> Table:
        return estimator.table(sample, Unknowns(sum(continuous), free))

    return jax.vmap(of_one)(samples, (jnp.array(continuous) & ~constraints.fixed).sum(-1))


@stage()
def _seat(charts: Chart, tables: Table, sample: Array) -> tuple[Chart, Table]:
    """The slots' charts, with the slots last, and their tables."""
    charts, tables = jax.tree.map(
        lambda part: part.at[sample].get(mode="promise_in_bounds"), (charts, tables)
    )
    return jax.tree.map(jnp.transpose, charts), tables


def _layout(cpu_slots: int, samples: int, width: int) -> tuple[int, int]:
    """Slots per block, and rows per tile."""
    on_cpu = jax.default_backend() == "cpu"
    slots, numbers = (cpu_slots, cpu_slots * _NARROWEST_TILE) if on_cpu else _ACCELERATOR_LAYOUT
    slots = min(slots, samples * _SLOTS_PER_SAMPLE)
    return slots, min(max(min(numbers // slots, width // 4), _NARROWEST_TILE), width)

"""Which values of a formula to store, so that XLA computes little twice.

On a CPU, XLA gives each result a loop of its own, and copies into it every cheap operation that it
depends on. A Hessian's loops can then do three times the arithmetic of its formula. Storing a value
ends that, at the price of another loop and of reading the value back. So every shared value is
stored at first, and then those loops are joined to their readers that cost more than they save.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import jax.numpy as jnp

# In operations on one number: reading a number, writing one, and starting a loop.
_READ, _WRITE, _START = 2, 8, 4000
# XLA's kinds of primitive: those that compute nothing, that it never copies, and that join no loop.
_VIEWS = {"broadcast_in_dim", "reshape", "squeeze", "slice", "split", "bitcast_convert_type"}
_COSTLY = {"div", "sqrt", "rsqrt", "exp", "expm1", "log", "log1p", "pow", "tanh", "erf"}
_ALONE = {"dot_general", "pad", "gather", "concatenate", "scan", "while", "cond"}


class Node(NamedTuple):
    """A value: the primitive that makes it, the numbers of its operands, and its type."""

    primitive: str
    operands: tuple[int, ...]
    aval: Any

    @property
    def can_be_stored(self) -> bool:
        return jnp.issubdtype(self.aval.dtype, jnp.floating) and self.primitive not in _VIEWS


class _Loop(NamedTuple):
    size: int
    computes: frozenset[int]
    reads: frozenset[int]

    @property
    def cost(self) -> float:
        return _START + self.size * (len(self.computes) + _READ * len(self.reads) + _WRITE)

    def absorbing(self, number: int, other: "_Loop") -> Self:
        """With the work of the loop that stored this value, in place of reading it."""
        reads = self.reads - {number} | other.reads
        return self._replace(computes=self.computes | other.computes, reads=reads)


def to_store(nodes: dict[int, Node], outputs: Iterable[int]) -> set[int]:
    """The values that need a mark. `nodes` are in order, and any other operand is an argument."""
    alone = {number for number, node in nodes.items() if node.primitive in _ALONE}
    costly = {number for number, node in nodes.items() if node.primitive in _COSTLY}
    needed = alone.union(outputs, *(nodes[number].operands for number in alone))
    loops = _without_repeats(nodes, needed)
    readers: dict[int, set[int]] = defaultdict(set)
    for number, loop in loops.items():
        for source in loop.reads:
            readers[source].add(number)

    def joins_its_readers(number: int) -> bool:
        own = loops[number]
        if len(readers[number]) > 1 and not costly.isdisjoint(own.computes):
            return False
        joined = {reader: loops[reader].absorbing(number, own) for reader in readers[number]}
        if sum(loop.cost - loops[reader].cost for reader, loop in joined.items()) >= own.cost:
            return False
        loops.update(joined)
        for source in loops.pop(number).reads:
            readers[source] = readers[source] - {number} | set(joined)
        return True

    def shortest_first() -> list[int]:
        return sorted(loops.keys() - needed, key=lambda n: (len(loops[n].computes), n))

    while sum(map(joins_its_readers, shortest_first())):
        pass
    return {
        n for n in loops.keys() - alone - costly if nodes[n].can_be_stored and readers[n] - alone
    }


def _without_repeats(nodes: dict[int, Node], needed: set[int]) -> dict[int, _Loop]:
    """A loop for each value that is needed, or that two loops or a longer one would compute."""
    users: dict[int, set[int]] = defaultdict(set)
    computes: dict[int, set[int]] = defaultdict(set)
    for number, node in reversed(nodes.items()):
        lengths = [nodes[user].aval.size for user in users[number]]
        is_shared = len(lengths) > 1 or sum(lengths) > node.aval.size
        homes = (
            {number}
            if number in needed or (is_shared and node.can_be_stored)
            else users.pop(number)
        )
        for home in homes:
            computes[home].update(() if node.primitive in _VIEWS else (number,))
        for operand in node.operands:
            users[operand] |= homes
    # What still has users is an argument or is stored, so they read it.
    reads: dict[int, set[int]] = defaultdict(set)
    for source, readers in users.items():
        for reader in readers:
            reads[reader].add(source)
    return {
        n: _Loop(nodes[n].aval.size, frozenset(computes[n]), frozenset(reads[n])) for n in computes
    }

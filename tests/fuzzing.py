"""What the fuzz tests share. For a longer run, on other inputs:

APTJAX_FUZZ_EFFORT=50 APTJAX_FUZZ_SEED=1 pytest tests/*/test_fuzz_*.py
"""

import copy
import os

EFFORT = int(os.environ.get("APTJAX_FUZZ_EFFORT", 1))
SEED = int(os.environ.get("APTJAX_FUZZ_SEED", 0))


def places(tree):
    """Every (container, key) in nested dicts and lists."""
    for key in list(tree) if isinstance(tree, dict) else range(len(tree)):
        yield tree, key
        if isinstance(tree[key], dict | list):
            yield from places(tree[key])


def mutated(tree, oddities, rng):
    """A copy with an entry or two removed, or replaced by an oddity or by another entry."""
    tree = copy.deepcopy(tree)
    for _ in range(rng.choice([1, 1, 2])):
        (parent, key), (other, other_key) = rng.choices(list(places(tree)), k=2)
        if (draw := rng.random()) < 0.15:
            del parent[key]
        else:
            parent[key] = copy.deepcopy(other[other_key] if draw < 0.3 else rng.choice(oddities))
    return tree

"""Families and distributions as plain data, which names them the same way in every release."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from aptjax.families.catalogue import FAMILIES, GENERATORS
from aptjax.families.combinations.mixture import Mixture
from aptjax.families.distribution import Distribution, Family, at_values
from aptjax.families.expressions import as_family
from aptjax.families.generator import Generated, Generator
from aptjax.inference.evaluation import log_tails
from aptjax.runtime.tracing import require_concrete

_PROBE_TIMES = np.geomspace(1e-2, 1e2, 9)


def spelled_out(family: Family) -> str:
    """The family's expression down to its baseline, free of short names, which may be added."""
    if isinstance(family, Generated):
        return f"{family.generator.name}({spelled_out(family.base)})"
    if isinstance(family, Mixture):
        return f"mixture({', '.join(map(spelled_out, family.components))})"
    return family.expression


def catalogue_name(part: object) -> str | None:
    """The name of a built-in baseline or generator, or None for anything else."""
    if isinstance(part, Generator):
        return part.name if GENERATORS.get(part.name) == part else None
    if isinstance(part, Family) and not isinstance(part, Generated):
        return part.name if FAMILIES.get(part.name) == part else None
    return None


def is_built_in(family: Family) -> bool:
    return all(map(catalogue_name, _parts(family)))


def _parts(family: Family) -> Iterator[Family | Generator]:
    while isinstance(family, Generated):
        yield family.generator
        family = family.base
    if isinstance(family, Mixture):
        for component in family.components:
            yield from _parts(component)
    else:
        yield family


def fingerprint(family: Family) -> list[float]:
    """Some values of the cdf, which tell apart two formulas that a user gave the same name."""
    coordinates = {name: 0.2 + 0.1 * index for index, name in enumerate(family.parameters)}
    theta = [
        kind.from_unconstrained(coordinates[name], np) for name, kind in family.parameters.items()
    ]
    logcdf = log_tails(family, np.array(theta), _PROBE_TIMES, rough=True)[0]
    return np.nan_to_num(np.exp(logcdf), nan=-1).tolist()


def checked_distribution(key: str, dist: Any) -> Distribution:
    """One concrete distribution, built again from float64 values as it would be from a file."""
    if not isinstance(dist, Distribution):
        raise TypeError(
            f"{key} must be a distribution with its parameters, such as "
            f"apt.APE(alpha=3, rate=0.5), but is {dist!r:.60}."
        )
    if dist.batch_shape:
        raise ValueError(
            f"{key} is a batch of shape {dist.batch_shape}. Give each distribution by itself."
        )
    require_concrete(dist)
    # Adding zero turns −0.0 into 0.0, which would otherwise seed other samples.
    return at_values(dist.family, {name: float(x) + 0.0 for name, x in dist.params.items()})


def to_record(dist: Distribution) -> dict[str, Any]:
    return {"family": spelled_out(dist.family), "params": dist.params}


def from_record(record: Mapping[str, Any]) -> Distribution:
    return as_family(record["family"])(**record["params"])


def digest(plain: Any) -> str:
    """SHA-256 of plain data, as JSON with sorted keys and no spaces."""
    text = json.dumps(plain, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()

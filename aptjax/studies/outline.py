"""A design as plain data, with all that a summary needs to know about its families.

A study is read through its outline alone, so one of a user's own family opens without that code.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from aptjax.families.distribution import Distribution, Family
from aptjax.studies.design import Cell, Design, Scenario
from aptjax.studies.fisher import asymptotic_errors
from aptjax.studies.identity import fingerprint, is_built_in, spelled_out
from aptjax.studies.priors import is_code, prior_fingerprint, prior_label

_BRIEF_SETTINGS = ("share", "time", "time_share", "failures", "at")


@dataclass(frozen=True)
class Outline:
    """Entries of a stored study's manifest, which docs/study-formats.md describes."""

    design: dict[str, Any]
    models: list[dict[str, Any]]
    own_families: dict[str, list[float]]
    own_priors: dict[str, list[float]] = field(default_factory=dict)

    @classmethod
    def of(cls, design: Design) -> "Outline":
        own = {spelled_out(f): fingerprint(f) for f in _families(design) if not is_built_in(f)}
        models = [_model(scenario, design.sizes) for scenario in design.scenarios]
        return cls(design.record(), models, own, dict(_own_priors(design)))

    @property
    def sizes(self) -> list[int]:
        return self.design["sizes"]

    @property
    def methods(self) -> list[str]:
        return self.design["methods"]

    @property
    def has_intervals(self) -> bool:
        return self.design["intervals"] is not None

    @property
    def has_priors(self) -> bool:
        return any("prior" in truth for truth in self.design["truths"])

    def priors(self, truth: int) -> list[str]:
        """In words, one for each parameter that has one."""
        priors = self.design["truths"][truth].get("prior", {})
        return [f"{name} ~ {prior_label(prior)}" for name, prior in priors.items()]

    @functools.cached_property
    def common_priors(self) -> list[str]:
        """Those that every truth has, and which its label therefore leaves out."""
        others = [self.priors(truth) for truth in range(1, len(self.models))]
        return [text for text in self.priors(0) if all(text in own for own in others)]

    def cells(self) -> list[Cell]:
        return [Cell(truth, n) for truth in range(len(self.models)) for n in self.sizes]

    def parameters(self, truth: int) -> list[dict[str, Any]]:
        """Of the family fitted to a truth: name, true, positive, free and asymptotic_se."""
        return self.models[truth]["parameters"]

    def label(self, truth: int) -> str:
        """A truth in words, with whatever is special in how it is observed and fitted."""
        design, model = self.design["truths"][truth], self.models[truth]
        parts = [model["truth"]]
        if design["fitted"] != design["family"]:
            parts.append(f"fitted as {model['fitted']}")
        parts += [f"{name} fixed at {value:g}" for name, value in design["fixed"].items()]
        for name, ends in design["bounds"].items():
            signed = zip((">=", "<="), ends, strict=True)
            parts += [f"{name} {sign} {end:g}" for sign, end in signed if end is not None]
        if censoring := design["censoring"]:
            brief = (f"{key} {x}" for key, x in censoring.items() if key in _BRIEF_SETTINGS)
            parts.append(f"{censoring['kind']} censoring ({', '.join(brief)})".removesuffix(" ()"))
        parts += [f"prior {text}" for text in self.priors(truth) if text not in self.common_priors]
        return ", ".join(parts)

    def parameter_names(self) -> set[str]:
        return {parameter["name"] for model in self.models for parameter in model["parameters"]}


def _families(design: Design) -> Iterator[Family]:
    for scenario in design.scenarios:
        yield from (scenario.truth.family, scenario.family)
        if scenario.censoring and "dist" in scenario.censoring:
            yield scenario.censoring["dist"].family


def _own_priors(design: Design) -> Iterator[tuple[str, list[float]]]:
    known: dict[tuple[Family, str, int], list[float]] = {}  # one prior often serves every truth
    for index, scenario in enumerate(design.scenarios):
        for name, prior in scenario.prior.items():
            key = f"truths[{index}].prior.{name}"
            if is_code(prior):
                if (which := (scenario.family, name, id(prior))) not in known:
                    known[which] = prior_fingerprint(scenario.family, name, prior)
                yield key, known[which]
            elif isinstance(prior, Distribution) and not is_built_in(prior.family):
                yield key, fingerprint(prior.family)


def _model(scenario: Scenario, sizes: tuple[int, ...]) -> dict[str, Any]:
    # Another family's parameter is another quantity, even where it has the same name.
    true = scenario.truth.params if scenario.fits_true_family else {}
    errors = asymptotic_errors(scenario, sizes)
    parameters = [
        {
            "name": name,
            "true": true.get(name),
            "positive": parameter.ends[0] >= 0,
            "free": bool(free),
            "asymptotic_se": [float(se) if np.isfinite(se) else None for se in column],
        }
        for (name, parameter), free, column in zip(
            scenario.family.parameters.items(), scenario.free, errors.T, strict=True
        )
    ]
    return {"truth": repr(scenario.truth), "fitted": scenario.family.name, "parameters": parameters}

"""The data, fits and studies behind one paper's tables and figures, each computed once."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from aptjax.data import datasets
from aptjax.errors import FitWarning
from aptjax.families.expressions import as_family
from aptjax.fitting.explanation import explanation
from aptjax.inference.comparison import compare
from aptjax.inference.competing import CompetingRisks, fit_causes_quietly
from aptjax.inference.fit import Fit, record_of
from aptjax.papers.paper import Item, Paper
from aptjax.runtime.devices import in_threads
from aptjax.studies.simulation import simulate

if TYPE_CHECKING:
    import pandas as pd


class Job(NamedTuple):
    """A model, by the paper's label, fitted to a data set."""

    model: str
    data: str
    method: str = "mle"

    @staticmethod
    def of(about: Mapping[str, Any]) -> "Job":
        return Job(**{key: about[key] for key in Job._fields if key in about})


class Fitted(NamedTuple):
    result: Fit | CompetingRisks
    remark: str
    """What is unusual about the optimum, or ""."""

    @property
    def exists(self) -> bool:
        """An unbounded likelihood with no interior optimum leaves nothing to compare or draw."""
        result = self.result
        fits = result.fits.values() if isinstance(result, CompetingRisks) else [result]
        return all(np.isfinite(fit.objective) and not fit.unbounded for fit in fits)


class Simulated(NamedTuple):
    truths: list[dict[str, Any]]
    reps: int
    summary: "pd.DataFrame"

    def name_of(self, truth: int) -> str:
        values = dict(self.truths[truth])
        bounded = ["bounded"] if values.pop("bounds", None) else []
        return ", ".join([*(f"{name}={value:g}" for name, value in values.items()), *bounded])


@dataclass
class Bench:
    """The settings of one run of `aptjax reproduce`, and what it has computed so far."""

    paper: Paper
    own_data: np.ndarray | None = None
    """The times of the data set that is not bundled."""
    most_reps: int | None = None
    seed: int = 0
    folder: Path | None = None
    executor: Any = None
    say: Callable[[str], None] = lambda step: None
    _fits: dict[Job, Fitted] = field(default_factory=dict)
    _studies: dict[str, Simulated] = field(default_factory=dict)

    def lacks(self, item: Item) -> str:
        """The name of a data set that the item needs and the user has not given, or ""."""
        absent = self.paper.unbundled if self.own_data is None else ()
        return next((name for name in item.data if name in absent), "")

    def times(self, name: str) -> np.ndarray:
        if name in self.paper.unbundled:
            return self.own_data ** self.paper.unbundled[name]["power"]
        return datasets.load(name).time

    def fit_all(self, jobs: Iterable[Job]) -> None:
        """In threads, since compiling is most of the work. Jobs that share code share a thread."""
        groups: dict[tuple[str, str], list[Job]] = {}
        for job in dict.fromkeys(jobs):
            if job not in self._fits:
                groups.setdefault((job.model, job.method), []).append(job)

        def run(key: tuple[str, str]) -> tuple[str, str]:
            for job in groups[key]:
                result = self.fitted(job).result
                if isinstance(result, Fit) and job.method == "mle":
                    result.se  # noqa: B018 (cached, and has code of its own to compile)
            return key

        if groups:
            self.say(f"Fitting {len(groups)} model{'s' * (len(groups) > 1)}")
            for place, (model, method) in enumerate(in_threads(run, list(groups)), 1):
                self.say(f"  {place} of {len(groups)}: {model} by {method}")

    def fitted(self, job: Job) -> Fitted:
        if job not in self._fits:
            self._fits[job] = self._fit(job)
        return self._fits[job]

    def _fit(self, job: Job) -> Fitted:
        model, times = self.paper.model(job.model), self.times(job.data)
        family, bounds = as_family(model["family"]), model.get("bounds")
        cause = None if job.data in self.paper.unbundled else datasets.load(job.data).cause
        if cause is None:
            table: Any = compare(family, times, job.method, bounds=bounds)
            if not table.fits:
                raise ValueError(f"{job.model} cannot be fitted to {job.data}: {table.note[0]}")
            return Fitted(table.fits[family.name, job.method], table.note[0])
        risks = fit_causes_quietly(family, times, cause, job.method, bounds=bounds)
        remarks = [
            f"Cause {code}: {explanation(record_of(fit))}"
            for code, fit in risks.fits.items()
            if not fit.converged
        ]
        return Fitted(risks, " ".join(remarks))

    def simulated(self, name: str) -> Simulated:
        if name not in self._studies:
            self._studies[name] = self._simulate(name)
        return self._studies[name]

    def _simulate(self, name: str) -> Simulated:
        design = self.paper.design(name)
        family, truths = as_family(design["family"]), design["truths"]
        reps = min(design["reps"], self.most_reps or design["reps"])
        count = len(truths) * len(design["sizes"]) * len(design["methods"]) * reps
        self.say(f"Simulating {count:,} fits, with {reps:,} replicates a cell")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)  # the tables give the statuses
            study = simulate(
                [family(**{key: truth[key] for key in family.parameters}) for truth in truths],
                sizes=design["sizes"],
                methods=design["methods"],
                reps=reps,
                seed=self.seed,
                bounds=[truth.get("bounds") for truth in truths],
                out=self.path(name),
                executor=self.executor,
            )
        return Simulated(truths, reps, study.summary())

    def path(self, name: str) -> Path | None:
        """Where to keep something. Several papers can share a folder."""
        return self.folder and self.folder / f"{self.paper.name}-{name}"

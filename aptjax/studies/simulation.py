"""`simulate` and `load_study`."""

import contextlib
import importlib.util
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numpy as np

from aptjax.errors import FitWarning, option
from aptjax.families.distribution import Distribution, Family
from aptjax.fitting.constraints import Bounds, Values
from aptjax.fitting.priors import Priors
from aptjax.optimise.status import Status
from aptjax.runtime.tracing import require_concrete
from aptjax.studies import checks
from aptjax.studies.dask_tasks import ClusterError
from aptjax.studies.design import Design, design_of
from aptjax.studies.executors import as_executor, outcomes
from aptjax.studies.folder import Folder, open_for_writing
from aptjax.studies.manifest import Manifest, StudyError
from aptjax.studies.methods import BAYES_STATUSES, is_bayes
from aptjax.studies.outline import Outline
from aptjax.studies.results import MemoryStore, Store, check_room
from aptjax.studies.study import Study
from aptjax.studies.study_record import StudyRecord
from aptjax.studies.tasks import tasks_left

_Option = TypeVar("_Option")
PerTruth: TypeAlias = _Option | Sequence[_Option | None] | None


def simulate(
    truths: Distribution | Iterable[Distribution],
    *,
    sizes: int | Iterable[int],
    methods: str | Iterable[str] = "mle",
    reps: int = 1000,
    seed: int = 0,
    family: PerTruth[Family | str] = None,
    fixed: PerTruth[Values] = None,
    bounds: PerTruth[Bounds] = None,
    censoring: PerTruth[Mapping[str, Any]] = None,
    prior: PerTruth[Priors] = None,
    intervals: str | Sequence[str] | None = None,
    level: float = 0.95,
    out: str | os.PathLike[str] | None = None,
    executor: Any = None,
) -> Study:
    """Draw `reps` samples of each size from each true distribution, and fit them by each method.

    A sample depends only on the seed, the true distribution, n and the replicate's number. No fit
    is dropped or redrawn. `family`, `fixed`, `bounds`, `censoring` and `prior` each take one value
    for all truths, or a list with one for each.

    Args:
        truths: the true distributions.
        methods: those of `fit`; and with a prior, "penalised", "bayes" (the posterior mean),
            "bayes_median", and "linex(c)" and "entropy(c)" with a number for c.
        family: the family to fit, if it is not the true one.
        fixed: as in `fit`.
        bounds: as in `fit`.
        censoring: such as `{"kind": "type2", "share": 0.2}`. The kinds are "type1", "type2",
            "progressive" and "random". In place of the share of units censored, they take `time`,
            `failures`, `removals` and `dist`. "type1_hybrid" and "type2_hybrid" are set as "type2"
            is, and "progressive_hybrid" and "adaptive_progressive" as "progressive" is. These four
            also need `time`, or `time_share`, the share of the truth that outlives it.
        prior: as in `posterior`, or as text such as "LogNormal(mu=0, sigma=2)". "penalised" alone
            needs a prior for only some parameters.
        intervals: to measure coverage at `level`. "wald" or "profile" for mle, mps and penalised;
            "equal" or "hpd" for the Bayes estimators; or a list of one of each. Where only one is
            named, the other is "wald" or "equal".
        out: a folder. Results are stored as they come, and the same call resumes.
        executor: a Dask client or a `concurrent.futures.Executor`. By default, every local core.

    Raises:
        StudyError: if `out` holds another study, is in use, or is damaged; or if a Dask cluster
            fails for good.

    Warns:
        FitWarning: once, if any status is not `CONVERGED`.

    >>> import aptjax as apt
    >>> study = apt.simulate(apt.Exponential(rate=2.0), sizes=[10, 40], reps=500)
    >>> study.estimates().shape
    (1000, 7)
    """
    require_concrete(sizes, reps, seed, fixed, bounds, censoring, prior, level)
    design = design_of(
        truths,
        sizes=sizes,
        methods=methods,
        seed=seed,
        family=family,
        fixed=fixed,
        bounds=bounds,
        censoring=censoring,
        prior=prior,
        intervals=intervals,
        level=level,
    )
    record = run_study(design, reps, out=out, executor=executor)
    if text := status_warning(record.status_counts(), design.methods):
        warnings.warn(text, FitWarning, stacklevel=2)
    return Study(record)


def load_study(folder: str | os.PathLike[str]) -> Study:
    """Open a study that `simulate` stored, complete or not. It runs no code and writes nothing.

    Raises:
        StudyError: if the folder holds no study, or a damaged one.

    >>> import aptjax as apt, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = apt.simulate(apt.Exponential(rate=2.0), sizes=10, reps=500, out=folder)
    ...     apt.load_study(folder).complete
    True
    """
    return Study(read_study(folder))


def read_study(folder: str | os.PathLike[str]) -> StudyRecord:
    """The record of a stored study."""
    path = Path(folder).expanduser()
    manifest = Manifest.read(path)
    return StudyRecord(manifest.outline, manifest.reps, Folder(path, manifest))


def run_study(
    design: Design, reps: int, *, out: str | os.PathLike[str] | None = None, executor: Any = None
) -> StudyRecord:
    """`simulate` for a checked design, without the warning."""
    reps, executor = checks.whole("reps", reps, 1), as_executor(executor)
    per_cell = len(design.methods) * reps
    fits_planned = len(design.scenarios) * len(design.sizes) * per_cell
    checks.check_count(fits_planned, checks.MAX_FITS, "fits", "Ask for fewer replicates.")
    outline = Outline.of(design)
    # Even a stored study is summarised one whole truth and size at a time.
    check_room(outline, per_cell, "Ask for fewer replicates.")
    with contextlib.ExitStack() as stack:
        store: Store = MemoryStore()
        if out is None:
            remedy = "Store them in a folder with out= (--out on the command line)."
            check_room(outline, fits_planned, remedy)
        else:
            store = stack.enter_context(open_for_writing(Path(out).expanduser(), outline, reps))
        record = StudyRecord(outline, reps, store, design)
        advance = stack.enter_context(_progress(record.fits_done(), fits_planned))
        arriving = outcomes(design, tasks_left(design, reps, store), executor)
        try:
            for task, fits, version in stack.enter_context(contextlib.closing(arriving)):
                store.put(task.cell, task.reps, fits, version)
                advance(fits["status"].size)
        except ClusterError as trouble:
            raise StudyError(f"{trouble} {_what_is_kept(record, out)}") from trouble.__cause__
    return record


def _what_is_kept(record: StudyRecord, out: str | os.PathLike[str] | None) -> str:
    if out is None:
        return f"Nothing was stored. With a folder in {option('out')}, a study can resume."
    return (
        f"{record.fits_done():,} of {record.fits_planned():,} fits are in {os.fspath(out)}. "
        "Run the same study again to resume."
    )


def status_warning(counts: np.ndarray, methods: Sequence[str]) -> str:
    """Every status but CONVERGED, counted by method. Empty if there is none."""
    if not (others := counts.sum() - counts[:, Status.CONVERGED].sum()):
        return ""
    lines = [
        f"{others:,} of {counts.sum():,} fits did not end at an interior optimum. "
        "The summary gives their shares, and uses all that have finite parameters."
    ]
    for status in Status:
        if status is not Status.CONVERGED and (column := counts[:, status]).any():
            by_method = ", ".join(f"{m} {k:,}" for m, k in zip(methods, column, strict=True) if k)
            lines.append(f"{status.name}: {by_method}")
    bayes = counts[list(map(is_bayes, methods))].sum(0)
    lines += [
        f"For a Bayes estimator, {status.name} means that {meaning}."
        for status, meaning in BAYES_STATUSES.items()
        if bayes[status]
    ]
    return "\n  ".join(lines)


@contextlib.contextmanager
def _progress(done: int, total: int) -> Iterator[Callable[[int], None]]:
    """A bar on standard error, if that is a terminal or a notebook that has widgets."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    can_draw = importlib.util.find_spec("ipywidgets") if console.is_jupyter else console.is_terminal
    if done == total or not can_draw:
        yield lambda fits: None
        return
    with progress.Progress(
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.TextColumn("{task.completed:,} of {task.total:,} fits"),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        console=console,
        transient=True,
        refresh_per_second=4,
        redirect_stdout=False,
    ) as bar:
        job = bar.add_task("Compiling", completed=done, total=total)
        yield lambda fits: bar.update(job, advance=fits, description="Fitting")

"""`aptjax reproduce`."""

import os
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from aptjax.cli import console, options
from aptjax.cli import data as data_files
from aptjax.cli.options import Format, FormatOption
from aptjax.cli.simulate import SchedulerOption, dask_client
from aptjax.data.validation import diagnosis
from aptjax.errors import DataError
from aptjax.papers import paper as papers
from aptjax.papers import reproduction
from aptjax.papers.bench import Bench

# More than the largest model's three parameters, and enough for a kurtosis.
_FEWEST_TIMES = 5


@data_files.with_reader_options
def reproduce(
    name: Annotated[str, typer.Argument(metavar="PAPER", help=f"{', '.join(papers.names())}.")],
    reps: Annotated[
        int | None,
        typer.Option("--reps", metavar="N", min=1, help="At most this many replicates a cell."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out", metavar="FOLDER", help="Keep figures, tables and studies here; can resume."
        ),
    ] = None,
    only: Annotated[
        list[str] | None,
        typer.Option(
            "--only", metavar="PARTS", help="Such as table2, or properties, fits or simulations."
        ),
    ] = None,
    extras: Annotated[
        list[str] | None,
        typer.Option("--with", metavar="NAME", help="Add an optional part: moments, for nassar."),
    ] = None,
    listing: Annotated[
        bool, typer.Option("--list", help="Name the paper's parts, and compute nothing.")
    ] = False,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="The simulations' seed.")] = 0,
    scheduler: SchedulerOption = None,
    format: FormatOption = Format.table,
    data: Annotated[
        str | None,
        typer.Option(
            "--data",
            metavar="FILE",
            help="Data that are not bundled: the UK rates, for aliabadi. "
            "The options below say how to read them.",
        ),
    ] = None,
    **reader: Any,
) -> None:
    """Recompute a paper's tables and figures, and mark where its numbers differ from ours.

    The simulations have the paper's own size unless --reps shrinks them. CSV and JSON have a
    record for each number. A disagreement is a result, so the exit code is still 0.

    \b
        aptjax reproduce ogunde
        aptjax reproduce nassar --only fits
        aptjax reproduce kariuki --reps 100 --out results
    """
    paper = papers.load(name.lower())
    items = paper.chosen(options.items(only), options.items(extras))
    if listing:
        console.show(reproduction.contents(paper), format)
        return
    source = _source(paper, data, reader)
    times = None if source is None else _times(paper, source)
    out = out and _usable(out.expanduser())
    with dask_client(scheduler) as client:
        bench = Bench(paper, times, reps, seed, out, client, console.note)
        try:
            report = reproduction.reproduce(bench, items)
        except KeyboardInterrupt:
            kept = f"What is finished is in {out}, and the same command resumes the simulations."
            console.note(
                kept if out else "Nothing was stored. With --out FOLDER, a run can resume."
            )
            raise
    console.show(report if source is None else source.heading(report), format)


def _source(
    paper: papers.Paper, data: str | None, reader: dict[str, Any]
) -> data_files.Source | None:
    if data is None:
        if given := [option for option, value in reader.items() if value not in (None, [])]:
            raise ValueError(f"--{given[0]} says how to read a file. Name one with --data FILE.")
        return None
    if not paper.unbundled:
        raise ValueError(f"All the data of {paper.name} are bundled. Leave out --data.")
    return data_files.load(data, **reader)


def _times(paper: papers.Paper, source: data_files.Source) -> np.ndarray:
    (wanted,), sample = paper.unbundled.values(), source.reading.data
    with source.shown_on_error():
        if any(x is not None for x in (sample.event, sample.upper, sample.entry, sample.weights)):
            raise DataError(
                f"--data takes {wanted['description']} as one plain column, without censoring, "
                "late entry or weights. Name it with --time, and leave out others with --ignore."
            )
        if len(sample) < _FEWEST_TIMES:
            raise DataError(
                f"--data needs at least {_FEWEST_TIMES} values; the paper has {wanted['size']}."
            )
        if fault := diagnosis(sample, 0):
            raise DataError(fault)
    if len(sample) != wanted["size"]:
        console.warn(
            f"{source.name} has {len(sample):,} values, but the paper has {wanted['size']}."
        )
    return np.asarray(sample.time, float)


def _usable(folder: Path) -> Path:
    """Refuse before the work a folder that could not be written after it."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"--out {folder}: that is a file. Give the name of a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        raise ValueError(f"--out {folder}: you may not write there. Choose another place.")
    return folder

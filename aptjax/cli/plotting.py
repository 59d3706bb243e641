"""`--plot FILE`."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from aptjax.cli import console

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SUFFIXES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")
_DOTS_PER_INCH = 120

PlotOption = Annotated[
    Path | None,
    typer.Option("--plot", metavar="FILE", help="Save an overview figure: .png, .pdf or .svg."),
]


def check(path: Path | None) -> None:
    """Refuse before the work what could not be saved after it."""
    if path is None:
        return
    if path.suffix.lower() not in _SUFFIXES:
        raise ValueError(f"--plot {path}: end the name with one of {', '.join(_SUFFIXES)}.")
    if path.is_dir():
        raise ValueError(f"--plot {path}: that is a folder. Give the name of a file.")
    if not path.parent.is_dir():
        raise ValueError(f"--plot {path}: there is no folder {path.parent}. Create it first.")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise ValueError(f"--plot {path}: you may not write there. Choose another place.")


def save(path: Path | None, draw: Callable[["Figure"], object]) -> None:
    """Draw on a figure that needs no display, and write it to `path` if there is one."""
    if path is None:
        return
    with console.progress(f"Drawing {path}"):
        from matplotlib.figure import Figure

        figure = Figure()
        draw(figure)
        figure.savefig(path, dpi=_DOTS_PER_INCH)
    console.note(f"Saved {path}")

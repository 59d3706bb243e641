"""A study on disk: a manifest, and a file for each finished task. See docs/study-formats.md.

A file appears under its name only once it is whole, and no file of results is ever replaced.
"""

import contextlib
import dataclasses
import io
import json
import os
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import filelock
import numpy as np

from aptjax.optimise.status import Status
from aptjax.studies import checks
from aptjax.studies.design import Cell
from aptjax.studies.identity import digest
from aptjax.studies.manifest import MANIFEST, Manifest, StudyError, differences
from aptjax.studies.outline import Outline
from aptjax.studies.results import Fits, layout
from aptjax.version import __version__

_PARTS, _LOCK, _UNFINISHED = "parts", ".lock", ".unfinished"
_PART_NAME = re.compile(r"truth(\d+)-n(\d+)/reps(\d{1,15})-(\d{1,15})\.npz")
_MOST_NAMED = 10


class Folder:
    """A store in a folder, which is checked from end to end when it is opened."""

    def __init__(self, path: Path, manifest: Manifest) -> None:
        self.path, self.manifest = path.absolute(), manifest
        self.versions: set[str] = set()
        """The releases of aptjax that computed the parts."""
        self._design_digest = digest(manifest.outline.design)
        self._held: dict[Cell, list[range]] = defaultdict(list)
        self._take_stock()

    def held(self, cell: Cell) -> list[range]:
        return sorted(self._held[cell], key=lambda reps: reps.start)

    def get(self, cell: Cell, reps: range) -> Fits:
        try:
            return self._read(cell, reps)
        except _Damage as damage:
            raise _damaged([f"{self._file(cell, reps)}: {damage}"]) from None

    def put(self, cell: Cell, reps: range, fits: Fits, version: str) -> None:
        arrays = layout(self.manifest.outline, cell.truth)
        about = {**self._label(cell, reps), "aptjax_version": version}
        content = io.BytesIO()
        np.savez(
            content,
            about=np.bytes_(json.dumps(about).encode()),
            **{name: fits[name].astype(dtype) for name, (dtype, _) in arrays.items()},  # type: ignore[arg-type]
        )
        _write_atomically(self.path, self._file(cell, reps), content.getvalue())
        self._held[cell].append(reps)
        self.versions.add(version)

    def _file(self, cell: Cell, reps: range) -> Path:
        name = f"truth{cell.truth}-n{cell.n}/reps{reps.start}-{reps.stop - 1}.npz"
        return self.path / _PARTS / name

    def _label(self, cell: Cell, reps: range) -> dict[str, object]:
        return {"design": self._design_digest, "truth": cell.truth, "n": cell.n}

    def _take_stock(self) -> None:
        cells, faults = set(self.manifest.outline.cells()), []
        files = (self.path / _PARTS).glob("*/reps*.npz")
        for (truth, n, first, last), file in sorted((_numbers(file), file) for file in files):
            cell, reps = Cell(truth, n), range(first, last + 1)
            try:
                if cell not in cells or not reps or file != self._file(cell, reps):
                    raise _Damage("its name is not that of a part of this study")
                self._read(cell, reps)
                if self._held[cell] and first < self._held[cell][-1].stop:
                    raise _Damage("another file holds some of the same replicates")
            except _Damage as damage:
                faults.append(f"{file}: {damage}")
            else:
                self._held[cell].append(reps)
        if faults:
            raise _damaged(faults)

    def _read(self, cell: Cell, reps: range) -> Fits:
        arrays = layout(self.manifest.outline, cell.truth)
        if not (file := self._file(cell, reps)).is_file():
            raise _Damage("it is no file, or has gone since the study was opened")
        try:
            with zipfile.ZipFile(file) as archive:
                size = file.stat().st_size
                about = json.loads(_member(archive, "about", size).item())
                fits = {name: _member(archive, name, size) for name in arrays}
            label = {key: about[key] for key in self._label(cell, reps)}
            version = str(about["aptjax_version"])
        except PermissionError:
            raise
        except Exception as cause:  # a broken archive fails in many ways, and all mean the same
            raise _Damage(f"it cannot be read ({str(cause) or type(cause).__name__})") from None
        if label != self._label(cell, reps):
            raise _Damage("it belongs to another study, or to another cell")
        found = {name: (array.dtype, array.shape) for name, array in fits.items()}
        expected = {name: (dtype, (len(reps), *shape)) for name, (dtype, shape) in arrays.items()}
        if found != expected or (fits["rep"] != np.arange(reps.start, reps.stop)).any():
            raise _Damage("it does not hold the replicates that its name says")
        if not (0 <= fits["status"].min() <= fits["status"].max() < len(Status)):
            raise _Damage("it holds an unknown status")
        self.versions.add(version)
        return fits


class _Damage(Exception):
    """What is wrong with one file."""


def _numbers(file: Path) -> tuple[int, ...]:
    """A part's truth, n, and first and last replicates, or zeros if it has another name."""
    name = _PART_NAME.fullmatch(f"{file.parent.name}/{file.name}")
    return tuple(map(int, name.groups())) if name else (0, 0, 0, 0)


def _member(archive: zipfile.ZipFile, name: str, archive_size: int) -> np.ndarray:
    member = archive.getinfo(f"{name}.npy")
    if member.compress_type != zipfile.ZIP_STORED or member.compress_size > archive_size:
        raise ValueError(f"{name} is compressed or cut short")
    # Reading a member to its end is what makes zipfile check its CRC.
    return np.lib.format.read_array(io.BytesIO(archive.read(member)), allow_pickle=False)


def _damaged(faults: list[str]) -> StudyError:
    more = [f"and {len(faults) - _MOST_NAMED} more"] if len(faults) > _MOST_NAMED else []
    return StudyError(
        "\n  ".join(["The study has damaged files:", *faults[:_MOST_NAMED], *more])
        + "\nRestore them, or move them out of the folder and run the study again, "
        "which recomputes only what is missing."
    )


@contextlib.contextmanager
def open_for_writing(path: Path, outline: Outline, reps: int) -> Iterator[Folder]:
    """The folder, new or holding the same design, which nobody else can write to meanwhile."""
    _check_is_ours(path)
    path.mkdir(parents=True, exist_ok=True)
    # The system drops this lock when its process dies. Only on a disk that has no such locks
    # does filelock use the file's presence instead, which a killed run may leave behind.
    lock = filelock.FileLock(path / _LOCK, blocking=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise StudyError(
            f"Another run is writing to {path}. Wait for it to end, or choose another folder. "
            f"`load_study` can read it meanwhile. If surely no run is, delete {path / _LOCK}."
        ) from None
    except (OSError, NotImplementedError) as cause:
        # Network disks may refuse locks, which filelock reports in either way.
        raise StudyError(
            f"Cannot lock {path}: {getattr(cause, 'strerror', None) or cause}. Choose a folder "
            "that you may write to, on a disk that has file locks."
        ) from None
    try:
        yield _prepared(path, outline, reps)
    finally:
        lock.release()


def _check_is_ours(path: Path) -> None:
    if path.exists() and not path.is_dir():
        raise StudyError(f"{path} is a file, but a study is stored in a folder. Choose another.")
    if path.exists() and not (path / MANIFEST).exists():
        names = sorted(entry.name for entry in path.iterdir() if not entry.name.startswith("."))
        # A run that has just begun writes its manifest before anything else.
        if names and MANIFEST not in names:
            raise StudyError(
                f"{path} is not empty (it holds {names[0]}) and has no {MANIFEST}. Choose a new "
                f"folder, or if this was a study, restore its {MANIFEST}."
            )


def _prepared(path: Path, outline: Outline, reps: int) -> Folder:
    stored = Manifest.read(path) if (path / MANIFEST).exists() else None
    if stored is not None and (changes := differences(stored.outline, outline)):
        raise StudyError(
            "\n  ".join([f"{path} holds a different study:", *changes[:_MOST_NAMED]])
            + "\nOnly reps can change. Choose another folder, or repeat the stored design."
        )
    manifest = stored or Manifest(outline, reps, __version__)
    folder = Folder(path, dataclasses.replace(manifest, reps=max(reps, manifest.reps)))
    if others := sorted(folder.versions - {__version__}):
        warnings.warn(
            f"{path} holds fits by aptjax {', '.join(others)}, and this is {__version__}. "
            "The samples are the same, but new fits may differ slightly from that release's.",
            stacklevel=6,
        )
    if folder.manifest != stored:
        content = folder.manifest.text().encode()
        checks.check_count(len(content), checks.MAX_MANIFEST_BYTES, "bytes in its manifest")
        _write_atomically(path, path / MANIFEST, content)
    return folder


def _write_atomically(folder: Path, file: Path, content: bytes) -> None:
    """Only the holder of the lock writes, so one name serves for every unfinished file."""
    unfinished = folder / _UNFINISHED
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with unfinished.open("wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        unfinished.replace(file)
    except OSError as cause:
        with contextlib.suppress(OSError):
            unfinished.unlink()
        raise OSError(
            cause.errno,
            f"Cannot write {file}: {cause.strerror}. What was stored before is safe, "
            "and the same call resumes from it.",
        ) from None

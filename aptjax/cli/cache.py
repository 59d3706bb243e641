"""Compiled code in the user's cache folder, which lets a second run skip compiling."""

import contextlib
import os
import re
import tempfile
from collections.abc import Callable
from pathlib import Path

import platformdirs

MOST_BYTES = 128 * 2**20

_STAGES = "aptjax-stages"
_FAULT = re.compile(r"Error (reading|writing) persistent compilation cache entry for '([\w.-]*)")


def folder() -> Path:
    return platformdirs.user_cache_path("aptjax", appauthor=False) / "compiled"


def switch_on(*, brief: bool) -> None:
    """Use the user's cache folder, unless JAX's own variables say otherwise or it is read-only.

    Brief work, which is nearly all tracing and compiling, keeps whole stages. Other work, and any
    on an accelerator or several devices, uses JAX's persistent cache.
    """
    import jax

    from aptjax.engine import programs, stages

    settings = jax.config.values
    wanted, chosen = settings["jax_enable_compilation_cache"], settings["jax_compilation_cache_dir"]
    own = _prepared(folder) if wanted and chosen is None else None
    lone_cpu = brief and [device.platform for device in jax.devices()] == ["cpu"]
    if lone_cpu and "://" not in (chosen or "") and not settings["jax_disable_jit"]:
        root = Path(chosen) if wanted and chosen else own
        jax.config.update("jax_enable_compilation_cache", False)
        stages.compile_with(programs.Programs(root and _prepared(lambda: root / _STAGES)))
    elif wanted:
        if own is not None:
            jax.config.update("jax_compilation_cache_dir", str(own))
        if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
            # The engine is many small programs, most of them below JAX's threshold of a second.
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def absorbs(warning: str) -> bool:
    """Whether this is JAX's warning about our own folder, which costs the user only time."""
    if (match := _FAULT.match(warning)) is None:
        return False
    import jax

    if jax.config.values["jax_compilation_cache_dir"] != str(folder()):
        return False
    # JAX never replaces an entry that a full disk or an interruption left half written.
    if match[1] == "reading":
        for entry in folder().glob(f"{match[2]}-*"):
            with contextlib.suppress(OSError):
                entry.unlink()
    return True


def _prepared(locate: Callable[[], Path]) -> Path | None:
    """A folder of ours, made and pruned, or None if it cannot be written."""
    try:
        place = locate()
        # Entries are run as code, so nobody else may write them.
        place.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=place).close()
        _prune(place)
    except (OSError, RuntimeError):  # the latter if there is no home folder
        return None
    return place


def _prune(place: Path) -> None:
    """Delete the files that were used longest ago, until the rest fit in `MOST_BYTES`."""
    entries = []
    for entry in os.scandir(place):
        with contextlib.suppress(OSError):  # another process may be pruning too
            if entry.is_file(follow_symlinks=False):
                facts = entry.stat()
                entries.append((max(facts.st_atime, facts.st_mtime), facts.st_size, entry.path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        if (total := total + size) > MOST_BYTES:
            with contextlib.suppress(OSError):
                os.unlink(path)

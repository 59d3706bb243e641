"""JAX's persistent compilation cache, which lets a second run skip compiling."""

import contextlib
import os
import re
import tempfile
from pathlib import Path

import jax
import platformdirs

_FAULT = re.compile(r"Error (reading|writing) persistent compilation cache entry for '([\w.-]*)")


def folder() -> Path:
    return platformdirs.user_cache_path("aptjax", appauthor=False) / "compiled"


def switch_on() -> None:
    """Use the user's cache folder, unless JAX's own variables say otherwise or it is read-only."""
    if not jax.config.values["jax_enable_compilation_cache"]:
        return
    if jax.config.values["jax_compilation_cache_dir"] is None:
        try:
            # Entries are run as code, so nobody else may write them.
            folder().mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder()).close()
        except (OSError, RuntimeError):
            return
        jax.config.update("jax_compilation_cache_dir", str(folder()))
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        # The engine is many small programs, most of them below JAX's threshold of a second.
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def absorbs(warning: str) -> bool:
    """Whether this is JAX's warning about our own folder, which costs the user only time."""
    match = _FAULT.match(warning)
    if match is None or jax.config.values["jax_compilation_cache_dir"] != str(folder()):
        return False
    # JAX never replaces an entry that a full disk or an interruption left half written.
    if match[1] == "reading":
        for entry in folder().glob(f"{match[2]}-*"):
            with contextlib.suppress(OSError):
                entry.unlink()
    return True

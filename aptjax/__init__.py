"""Alpha-power lifetime distributions in JAX: the best optimum or an honest status, fast.

`fit` fits a family to one sample or to thousands, `compare` ranks families, `simulate` runs a
study, and `estimate` is `fit` for use under JAX's transformations. The public names are those in
`__all__`, here and in `datasets`, `plots` and `properties`. Other modules may change.

>>> import aptjax as apt
>>> fit = apt.fit(apt.APE, apt.datasets.load("kevlar"))
>>> print(fit.status, f"{fit.loglik:.3f}")
CONVERGED -103.205
"""

import importlib
import typing

from aptjax.version import __version__ as __version__

# JAX takes seconds to import, and the command line has something to show before then.
if typing.TYPE_CHECKING:
    from aptjax._exports import *  # noqa: F403
else:

    def __getattr__(name: str) -> typing.Any:
        if name in ("datasets", "plots", "properties"):
            return importlib.import_module(f"{__name__}.{name}")
        if name == "__all__" or not name.startswith("_"):
            _import_names()
        if name not in globals():
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        _import_names()
        return sorted(globals().keys() - {"importlib", "typing"})

    def _import_names() -> None:
        exports = importlib.import_module(f"{__name__}._exports")
        globals().update({name: getattr(exports, name) for name in ["__all__", *exports.__all__]})

"""What `fit` and `compare` share: six options, and the meaning of a usable fit."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from aptjax.cli import options
from aptjax.cli.options import BoundOption, FixOption, Format, FormatOption, SeedOption, TableOption
from aptjax.cli.plotting import PlotOption
from aptjax.inference.fit import Fit
from aptjax.optimise.status import Status


@dataclass(frozen=True, kw_only=True)
class Shared:
    fix: FixOption = None
    bound: BoundOption = None
    seed: SeedOption = 0
    plot: PlotOption = None
    format: FormatOption = Format.table
    table: TableOption = None

    def limits(self) -> dict[str, Any]:
        """`--fix` and `--bound`, as the options of a fit."""
        return {
            "fixed": options.parameter_values(self.fix, "--fix"),
            "bounds": options.parameter_bounds(self.bound),
        }


def with_shared_options(command: Callable[..., None]) -> Callable[..., None]:
    """Declare the fields of `Shared` in place of the command's keyword `shared`."""
    fields = inspect.signature(Shared).parameters

    @functools.wraps(command)
    def declared(**given: Any) -> None:
        command(shared=Shared(**{name: given.pop(name) for name in fields}), **given)

    parameters = list[inspect.Parameter]()
    for name, parameter in inspect.signature(command).parameters.items():
        parameters += fields.values() if name == "shared" else [parameter]
    declared.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return declared


def why_unusable(fit: Fit) -> str:
    """How one sample's fit ended, if that leaves nothing to report on; or else ""."""
    if fit.status not in (Status.CONVERGED, Status.BOUNDARY, Status.FLAT):
        return f"ended with the status {fit.status.name.lower()}"
    if fit.unbounded and fit.rival is None:
        return "improves without limit, and has no interior optimum"
    return ""

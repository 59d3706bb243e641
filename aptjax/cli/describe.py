"""`aptjax describe`."""

import math

from aptjax import plots
from aptjax.cli import console, syntax
from aptjax.cli.commands import DescribeOptions
from aptjax.families.expressions import as_family
from aptjax.report.descriptions import describe_distribution


def run(options: DescribeOptions) -> None:
    try:
        dist = as_family(options.family)(**syntax.parameter_values(options.parameters, "Parameter"))
    except TypeError as error:
        raise ValueError(str(error)) from None
    times = syntax.numbers(options.at, "--at", math.isfinite, "finite times")
    console.check_plot(options.plot)
    with console.progress(f"Describing {dist!r}"):
        report = describe_distribution(dist, times)
    console.show(report, options.format, options.table)
    console.save_plot(options.plot, lambda figure: plots.overview(dist, figure=figure))

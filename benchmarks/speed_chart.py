"""The one chart: the whole wait against the number of fits, from a cold start."""

import numpy as np
import peers
from speed_batches import N
from speed_cold import projected

_COLOURS = {peers.APTJAX: "#0072B2", peers.SCIPY: "#D55E00", peers.R: "#009E73"}


def draw(section, path):
    from matplotlib.figure import Figure
    from matplotlib.ticker import StrMethodFormatter

    figure = Figure(figsize=(8, 5), layout="constrained")
    axes, counts = figure.subplots(), section["counts"]
    ours = {"color": _COLOURS[peers.APTJAX], "marker": "o", "linewidth": 2, "zorder": 3}
    axes.loglog(counts, section["first"], "--", mfc="white", label="aptjax, empty cache", **ours)
    axes.loglog(counts, section["later"], label="aptjax, later runs", **ours)
    every = np.geomspace(counts[0], counts[-1], 200)
    for name, loop in section["loops"].items():
        for starts, style, words in (
            (1, ":", "one start, which misses optima"),
            (2, "-", "two starts"),
        ):
            seconds = projected(loop, starts, every)
            axes.loglog(every, seconds, style, color=_COLOURS[name], label=f"{name}, {words}")
    for axis in axes.xaxis, axes.yaxis:
        axis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    axes.set(xlabel=f"APE fits, each to {N} times", ylabel="seconds, from the start of the process")
    axes.grid(color="0.92")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="upper left", fontsize=9)
    quick = "A quick run, not a measurement. " * section["quick"]
    figure.supxlabel(quick + section["machine"], fontsize=7, color="0.4")
    figure.savefig(path, dpi=130)

"""The one chart: time per fit on a log axis, with the share of missed optima at each mark."""

import peers
from speed_batches import N
from speed_tables import last_rung

_COLOURS = {
    peers.APTJAX: "#0072B2",
    peers.SCIPY: "#D55E00",
    peers.SCIPY_GRADIENT: "#E69F00",
    peers.R: "#009E73",
    peers.JAXOPT: "#CC79A7",
}
_OTHER_COLOUR = "#555555"
# aptjax and SciPy share a line, and their labels must not meet when their times do.
_APART = 0.2


def draw(results, path):
    """A line for each case's aptjax and SciPy loop, and one for each other peer."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import StrMethodFormatter

    sections = [section for section in results.values() if "cases" in section]
    lines = [line for section in sections for case in section["cases"] for line in _lines(case)]
    figure = Figure(figsize=(9, 1.7 + 0.33 * len(lines)), layout="constrained")
    axes = figure.subplots()
    for y, (label, case, name) in enumerate(lines):
        if label == case["label"]:
            axes.axhline(y - 0.5, color="0.85", linewidth=0.6)
            missed = case["misses"] / case["shared"]
            colour = _COLOURS[peers.APTJAX]
            _mark(axes, case["seconds_per_fit"], y - _APART, colour, "D", missed, side=-1)
        if name:
            lower = _APART if name == peers.SCIPY else 0
            _peer(axes, y + lower, case["peers"][name], _COLOURS.get(name, _OTHER_COLOUR))

    axes.set_xscale("log")
    axes.margins(x=0.22)
    axes.set_ylim(len(lines) - 0.5, -0.5)
    axes.set_yticks(range(len(lines)), [label for label, *_ in lines], fontsize=9)
    for tick, (label, case, name) in zip(axes.get_yticklabels(), lines, strict=True):
        if label != case["label"]:
            tick.set(color=_COLOURS.get(name, _OTHER_COLOUR), fontsize=8)
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    axes.set_xlabel(f"µs per fit of {N} times, warm. Labels give the share of optima missed.")
    axes.grid(axis="x", color="0.92")
    axes.set_axisbelow(True)
    axes.tick_params(axis="y", length=0)
    axes.spines[["top", "right", "left"]].set_visible(False)
    figure.legend(handles=_key(), loc="outside upper center", ncols=4, frameon=False, fontsize=9)
    quick = "A quick run, not a measurement. " * any(section["quick"] for section in sections)
    figure.supxlabel(quick + sections[0]["machine"], fontsize=7, color="0.4")
    figure.savefig(path, dpi=130)


def _lines(case):
    yield case["label"], case, peers.SCIPY if peers.SCIPY in case["peers"] else None
    yield from ((name, case, name) for name in case["peers"] if name != peers.SCIPY)


def _peer(axes, y, peer, colour):
    starts, _ = last_rung(peer)
    first, last = peer["rungs"][0], peer["rungs"][starts - 1]
    times = [rung["seconds_per_fit"] for rung in (first, last)]
    _mark(axes, times[0], y, colour, "o", first["misses"] / peer["samples"], side=-1)
    if starts > 1:
        axes.plot([time * 1e6 for time in times], [y, y], color=colour, linewidth=1, zorder=1)
        missed = last["misses"] / peer["samples"]
        _mark(axes, times[1], y, colour, "s", missed, side=1, suffix=f" with {starts} starts")


def _mark(axes, seconds, y, colour, marker, missed, side, suffix=""):
    face = "white" if missed else colour
    axes.plot(seconds * 1e6, y, marker, color=colour, markerfacecolor=face, markersize=6)
    axes.annotate(
        (f"{missed:.1%}" if missed else "0%") + suffix,
        (seconds * 1e6, y),
        xytext=(7 * side, 0),
        textcoords="offset points",
        ha="left" if side > 0 else "right",
        va="center",
        color=colour,
        fontsize=8,
    )


def _key():
    from matplotlib.lines import Line2D

    def entry(label, marker, colour, face=None):
        style = {"marker": marker, "color": colour, "markerfacecolor": face or colour}
        return Line2D([], [], linestyle="", label=label, **style)

    return [
        entry(peers.APTJAX, "D", _COLOURS[peers.APTJAX]),
        entry(f"{peers.SCIPY}, one start", "o", _COLOURS[peers.SCIPY]),
        entry("more starts", "s", _COLOURS[peers.SCIPY]),
        entry("hollow: some optima missed", "o", _OTHER_COLOUR, "white"),
    ]

"""A run's results as Markdown, for the terminal and for docs/performance.md."""

import itertools
import math
import textwrap

import peers
from brute_force import MISS
from speed_batches import LADDER_SECONDS, N
from speed_cold import LOOPED, projected
from starts import LADDER

_DEFINITIONS = (
    f"Samples hold {N} times. A miss is a log-likelihood more than {MISS} below the best that any "
    "search found, brute force included. For another method the margin is what its objective loses "
    "by the error in the rate that costs that much log-likelihood, on a perfect exponential "
    "sample. A peer takes its starts in turn from log alpha = "
    f"{', '.join(f'{a:g}' for a in LADDER)}, with the other parameters matched to the sample. It "
    f"stops when it misses no more than aptjax, or once its starts have taken {LADDER_SECONDS:g} s."
)


def section_text(name, section):
    title, parts = _SECTIONS[name]
    parts = [section["skipped"]] if "skipped" in section else list(parts(section))
    if section["quick"]:
        parts.insert(0, "A quick run: these figures only show that the benchmark works.")
    return _joined([f"## {title}", *parts, *section.get("notes", [])])


def summary_text(results):
    parts = ["## Method", *dict.fromkeys(f"{s['machine']}." for s in results.values())]
    if any("cases" in section for section in results.values()):
        parts.append(_DEFINITIONS)
    return _joined(parts)


def figure(value):
    """Three significant digits, without an exponent."""
    if value is None:
        return "n/a"
    value = float(f"{value:.3g}")
    places = 2 - math.floor(math.log10(abs(value))) if value else 0
    return f"{value:,.{min(max(places, 0), 4)}f}"


def _last_rung(peer):
    """The number of starts that first matched aptjax's misses, or else all; and if they did."""
    for starts, rung in enumerate(peer["rungs"], 1):
        if rung["misses"] <= peer["aptjax_misses"]:
            return starts, True
    return len(peer["rungs"]), False


def _batches(section):
    cases = section["cases"]
    header = ["work", "fitted by", "starts", "µs per fit", "times aptjax's", "missed"]
    yield _table(header, [row for case in cases for row in _batch_rows(case)])
    checked = sum(case["shared"] for case in cases)
    first_calls = ", ".join(figure(case["first_call_seconds"]) for case in cases)
    yield (
        f"aptjax fits {cases[0]['count']:,} samples at once. Its first calls, with any compiling, "
        f"took {first_calls} s. Brute force missed "
        f"{sum(case['brute_force_misses'] for case in cases)} of {checked:,}."
    )
    if peers.JAXOPT in cases[0]["peers"]:
        yield "Under vmap every sample waits for the slowest, so one can decide jaxopt's time."
    yield from dict.fromkeys(note for case in cases for note in case["notes"])


def _batch_rows(case):
    ours = case["seconds_per_fit"]

    def cells(seconds, misses=None, of=None):
        missed = "" if misses is None else f"{misses / of:.1%} ({misses} of {of:,})"
        return figure(seconds * 1e6), figure(seconds / ours), missed

    yield case["label"], peers.APTJAX, "", *cells(ours, case["misses"], case["shared"])
    if "pass" in case:
        yield "", "one value-and-gradient pass", "", *cells(case["pass"])
    for name, peer in case["peers"].items():
        last, matched = _last_rung(peer)
        for starts in sorted({1, last}):
            rung = peer["rungs"][starts - 1]
            label = f"{starts}, not enough" if starts == last and not matched else str(starts)
            yield "", name, label, *cells(rung["seconds_per_fit"], rung["misses"], peer["samples"])


def _cold(section):
    counts = section["counts"]
    rows = {"aptjax, empty cache": section["first"], "aptjax, later runs": section["later"]}
    for (name, loop), starts in itertools.product(section["loops"].items(), (1, 2)):
        label = f"{name}, {starts} start{'s' * (starts > 1)}"
        rows[label] = [projected(loop, starts, count) for count in counts]
    header = ["seconds, for so many fits", *(f"{count:,}" for count in counts)]
    yield _table(header, [(label, *map(figure, times)) for label, times in rows.items()])
    yield (
        "Each of aptjax's is a whole process. A peer's is the time to start its process, and then "
        f"for each sample what its loop took on {LOOPED:,}."
    )


def _steady(section):
    def row(call):
        times = call["first"], call["steady"] * 1e6, call["scipy"] * 1e6
        return call["label"], *map(figure, (*times, call["scipy"] / call["steady"]))

    header = ["work", "first call, s", "later calls, µs per fit", "SciPy, µs", "times aptjax's"]
    yield _table(header, list(map(row, section["calls"])))
    yield "Each row is a fresh process with no cache."


def _commands(section):
    unit = section["import_seconds"]
    rows = [
        (label, *(f"{figure(seconds)} ({figure(seconds / unit)})" for seconds in runs))
        for label, runs in section["runs"].items()
    ]
    yield _table(["process", "first run", "later runs"], rows)
    yield (
        f"In seconds, and in multiples of the {figure(unit)} s that JAX and pandas take to load. "
        "Each runs on a pseudo-terminal. A first run has an empty cache folder."
    )


def _scaling(section):
    rows = []
    for points in section["samples"], section["sizes"]:
        for before, point in zip([None, *points], points, strict=False):
            count, n = [1, *point["shape"]][-2:]
            step = figure(point["seconds"] / before["seconds"]) if before else ""
            memory = (_megabytes(point[f"{part}_bytes"]) for part in ("data", "result", "working"))
            rows.append((f"{count:,}", f"{n:,}", figure(point["seconds"] * 1e3), step, *memory))
    header = ["samples", "n", "ms", "times the last", "data, MB", "result, MB", "working, MB"]
    yield _table(header, rows)
    yield (
        "Warm APE fits by mle, in a fresh process for each series. Working memory is the peak "
        "resident memory during a fit, beyond what was held before it and what its result keeps. "
        "It needs Linux, and leaves out a GPU's own memory."
    )


def _nassar(section):
    seconds, fits = section["seconds"], section["scipy_fits"]
    theirs = section["scipy_seconds"] * section["fits"] / fits
    rows = [
        (name, figure(time), figure(time / seconds), f"{misses / fits:.1%} ({misses} of {fits:,})")
        for name, time, misses in (
            (peers.APTJAX, seconds, section["misses"]),
            (f"{peers.SCIPY}, one start, extrapolated", theirs, section["scipy_misses"]),
        )
    ]
    yield _table([f"{section['fits']:,} fits", "seconds", "times aptjax's", "missed"], rows)
    parts = ", ".join(f"{kind} {figure(time)} s" for kind, time in section["compile_parts"].items())
    yield (
        "aptjax starts in a fresh process with no compilation cache, then samples, fits, stores "
        f"and summarises {section['reps']:,} replicates a cell. Some thread was at work on one of "
        f"{section['programs']} programs for {section['compile_seconds'] / seconds:.1%} of the "
        f"time ({parts}). Peak memory was {_megabytes(section['peak_bytes'])} MB, and "
        f"{section['failed']:.3%} of the fits failed. SciPy fitted the first "
        f"{section['scipy_reps']} replicates of every cell by every method, in "
        f"{figure(section['scipy_seconds'])} s, and misses are counted on those."
    )


def _megabytes(count):
    return "n/a" if count is None else f"{count / 1e6:,.1f}"


def _table(header, rows):
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [header, ["-" * width for width in widths], *rows]
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)


def _wrap(text):
    return textwrap.fill(text, 120, break_on_hyphens=False)


def _joined(parts):
    return "\n\n".join(part if part[0] == "|" else _wrap(part) for part in parts)


_SECTIONS = {
    "ape": ("APE by maximum likelihood", _batches),
    "methods": ("APE by the other methods, with alpha = 3 and 0.5 in turn", _batches),
    "families": ("Families of three parameters", _batches),
    "gamma": ("Families on the gamma function", _batches),
    "weibull": ("Weibull, beside other packages", _batches),
    "cold": ("From a cold start", _cold),
    "steady": ("Everyday calls", _steady),
    "commands": ("Whole processes", _commands),
    "scaling": ("Scaling", _scaling),
    "nassar": ("Nassar et al.'s study", _nassar),
}

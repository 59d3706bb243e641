"""Each target of the benchmark, beside the ratio that a run's results give for it."""

import itertools
from typing import NamedTuple

import peers
from speed_single import EARLY_CALLS


class Verdict(NamedTuple):
    work: str
    measure: str
    value: float
    at_least: float | None = None
    at_most: float | None = None
    binding: bool = True
    """False for a run that was smaller than the target's."""

    @property
    def met(self):
        return self.value >= self.at_least if self.at_most is None else self.value <= self.at_most


_TIMES_FASTER = {
    "ape": {peers.SCIPY: 75, peers.R: 10},
    "methods": {peers.SCIPY: 40},
    "families": {peers.SCIPY: 20},
    "gamma": {peers.SCIPY: 10},
    "weibull": {},
}


def verdicts(results):
    """The verdicts of every section that `results` holds."""
    for name, section in results.items():
        if "skipped" not in section:
            found = _batches(name, section) if name in _TIMES_FASTER else _OTHERS[name](section)
            binding = not section["quick"] and section.get("whole", True)
            yield from (verdict._replace(binding=binding) for verdict in found)


def _batches(name, section):
    for case in section["cases"]:
        ours = case["seconds_per_fit"]
        for peer, target in _TIMES_FASTER[name].items():
            if peer in case["peers"]:
                theirs = case["peers"][peer]["rungs"][0]["seconds_per_fit"]
                yield Verdict(case["label"], f"times as fast as {peer}", theirs / ours, target)
        if "pass" in case:
            yield Verdict(case["label"], "passes over the data", ours / case["pass"], at_most=15)


def _single(section):
    ratio = section["scipy_seconds"] / section["aptjax_seconds"]
    yield Verdict(
        f"one APE sample, after {EARLY_CALLS}", f"times as fast as {peers.SCIPY}", ratio, 1
    )


def _commands(section):
    def verdict(work, run, field, most):
        ratio = section[run][field] / section["import_seconds"]
        return Verdict(work, "times the import of JAX and pandas", ratio, at_most=most)

    yield verdict("`aptjax fit`, second run", "fit_second", "seconds", 3)
    yield verdict("`aptjax compare`, first run", "compare_first", "seconds", 30)
    # "At once" is read as no later than the import alone would end.
    yield verdict("`aptjax compare`, first output", "compare_first", "first_output_seconds", 1)


def _scaling(section):
    for axis, words in (("samples", "10 times the samples"), ("sizes", "10 times n")):
        steps = [b["seconds"] / a["seconds"] for a, b in itertools.pairwise(section[axis])]
        yield Verdict(words, "times the time, at the worst step", max(steps), at_most=11)
    fewer, more = section["samples"][-2:]
    if more["working_bytes"] is not None:
        working, data = (more[field] - fewer[field] for field in ("working_bytes", "data_bytes"))
        # "Does not grow" needs room for an allocator's noise.
        measure = "added working memory, % of the added data"
        yield Verdict("10 times the samples", measure, 100 * working / data, at_most=10)


def scipy_seconds_for_study(section):
    return section["scipy_seconds"] * section["fits"] / section["scipy_fits"]


def _nassar(section):
    work, seconds = "Nassar's study, cold", section["seconds"]
    ratio = scipy_seconds_for_study(section) / seconds
    yield Verdict(work, f"times as fast as {peers.SCIPY}", ratio, 40)
    share = 100 * section["compile_seconds"] / seconds
    yield Verdict(work, "% of the time spent compiling", share, at_most=15)


_OTHERS = {"single": _single, "commands": _commands, "scaling": _scaling, "nassar": _nassar}

"""Each target of the benchmark, beside the ratio that a run's results give for it."""

import itertools
from typing import NamedTuple

import peers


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


# By the label of a case. APE by mle is also held against R.
_TIMES_SCIPY = {
    **dict.fromkeys(["APE, alpha = 3", "APE, alpha = 0.5"], 100),
    **dict.fromkeys(["APE, ols", "APE, wls", "APE, cvm"], 40),
    **dict.fromkeys(["APE, ad", "APE, percentile", "APE, log_percentile"], 70),
    "APE, mps": 45,
    **{"APTEE": 35, "APTEBII": 35, "EAPE": 60, "APTW": 60, "APGamma": 20, "APEr": 12},
    "APE, 1,000 a call": 40,
    "APE, mps, 1,000 a call": 25,
    "APTEE, 1,000 a call": 15,
    "APE, one a call": 1,
}
_TIMES_R = 15


def verdicts(results):
    """The verdicts of every section that `results` holds."""
    for name, section in results.items():
        if "skipped" not in section:
            found = _OTHERS.get(name, _batches)(section)
            binding = not section["quick"] and section.get("whole", True)
            yield from (verdict._replace(binding=binding) for verdict in found)


def _batches(section):
    for case in section.get("cases", ()):
        for peer, target in {
            peers.SCIPY: _TIMES_SCIPY.get(case["label"]),
            peers.R: _TIMES_R,
        }.items():
            if peer in case["peers"]:
                ratio = case["peers"][peer]["rungs"][0]["seconds_per_fit"] / case["seconds_per_fit"]
                yield Verdict(case["label"], f"times as fast as {peer}", ratio, target)


def _steady(section):
    for call in section["calls"]:
        ratio, label = call["scipy"] / call["steady"], call["label"]
        yield Verdict(label, f"times as fast as {peers.SCIPY}", ratio, _TIMES_SCIPY[label])


def _commands(section):
    def verdict(work, run, field, most):
        ratio = section[run][field] / section["import_seconds"]
        return Verdict(work, "times the import of JAX and pandas", ratio, at_most=most)

    yield verdict("a script, first run", "script_first", "seconds", 5)
    yield verdict("a script, second run", "script_second", "seconds", 2)
    yield verdict("`aptjax fit`, second run", "fit_second", "seconds", 3)
    yield verdict("`aptjax compare`, first run", "compare_first", "seconds", 12)
    yield verdict("`aptjax compare`, second run", "compare_second", "seconds", 2.5)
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
    yield Verdict(work, f"times as fast as {peers.SCIPY}", ratio, 60)
    share = 100 * section["compile_seconds"] / seconds
    yield Verdict(work, "% of the time spent compiling", share, at_most=15)


_OTHERS = {"steady": _steady, "commands": _commands, "scaling": _scaling, "nassar": _nassar}

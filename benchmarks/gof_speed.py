"""Time `gof` beside scipy.stats.goodness_of_fit, on Weibull fits.

    python benchmarks/gof_speed.py [--boot 999] [--repeats 5]

Both fit the data, draw `boot` resamples and refit each. aptjax gives five statistics in that time,
and SciPy one, Anderson-Darling. Both run in this process, on the same cores. SciPy uses only one,
so the ratio of processor times is shown too; `taskset -c 0` holds both to one core.
"""

import argparse
import time

import numpy as np
from scipy import stats

import aptjax as apt
from aptjax.runtime.devices import usable_cores

DATA_SETS = ("aircon", "kevlar", "bladder")


def by_aptjax(sample, boot):
    return apt.fit(apt.Weibull, sample).gof(boot=boot).loc["ad", ["statistic", "p_value"]].tolist()


def by_scipy(sample, boot):
    found = stats.goodness_of_fit(
        stats.weibull_min, sample, known_params={"loc": 0}, statistic="ad", n_mc_samples=boot
    )
    return [found.statistic, found.pvalue]


def timed(function, sample, boot, repeats):
    """The median wall and processor times, and the answer."""
    times = []
    for _ in range(repeats):
        wall, processor = time.perf_counter(), time.process_time()
        answer = function(sample, boot)
        times.append((time.perf_counter() - wall, time.process_time() - processor))
    return np.median(times, axis=0), answer


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--boot", type=int, default=999)
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    samples = {name: apt.datasets.load(name).time for name in DATA_SETS}
    (cold, _), _ = timed(by_aptjax, samples[DATA_SETS[0]], options.boot, 1)
    print(f"{options.boot} resamples, {usable_cores()} cores. The first call took {cold:.1f} s.")
    print("data        n   aptjax s  SciPy s   ratio  by CPU   AD and p: aptjax, then SciPy")
    for name, sample in samples.items():
        ours, answer = timed(by_aptjax, sample, options.boot, options.repeats)
        theirs, their_answer = timed(by_scipy, sample, options.boot, 1)
        wall, processor = theirs / ours
        answers = "  ".join(f"{value:.3f}" for value in answer + their_answer)
        print(
            f"{name:<9}{len(sample):4} {ours[0]:10.3f} {theirs[0]:8.2f} "
            f"{wall:6.0f}x {processor:6.0f}x   {answers}"
        )


if __name__ == "__main__":
    main()

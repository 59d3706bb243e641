"""What the tests of inference share: R's answers, and fits that compile as little as possible."""

import json
from pathlib import Path

import numpy as np

import aptjax as apt
from aptjax.fitting.solve import fit_record

# From R 4.2.2 and survival 3.5-3, by reference/inference.R.
R = json.loads((Path(__file__).parent / "reference" / "inference.json").read_text())

AIRCON, BLADDER, HOEL = (apt.datasets.load(name) for name in ("aircon", "bladder", "hoel"))
RIGHT = apt.Lifetimes(HOEL.time, HOEL.cause == 2)
LATE = apt.Lifetimes(*(R["late_entry"][name] for name in ("time", "event", "entry")))


def fit_quietly(*arguments, **options):
    """`apt.fit` without its warning."""
    return apt.Fit(fit_record(*arguments, **options))


def fit_one(family, data, method="mle", **options):
    """One sample's fit by way of a batch, whose kernels the profiles and resamples need anyway."""
    return fit_quietly(family, [data], method, **options)[0]


def values(by_name):
    return np.array(list(by_name.values()))

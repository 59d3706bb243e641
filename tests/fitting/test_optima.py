"""Every family and method on eight real data sets, against the best optima known.

reference/optima.csv holds the lowest objective that a multi-start SciPy search found, within
e^±25 for ordinary parameters and e^±700 for alpha. Those are upper bounds: lower is better.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import aptjax as apt

OPTIMA = pd.read_csv(Path(__file__).parents[1] / "reference" / "optima.csv")

pytestmark = pytest.mark.filterwarnings("ignore::aptjax.FitWarning")


def on_the_edge(params):
    return any(
        value > 0 and abs(np.log(value)) > (699 if name == "alpha" else 24)
        for name, value in json.loads(params).items()
    )


def cases():
    for (family, method), rows in OPTIMA.groupby(["family", "method"]):
        yield pytest.param(family, method, rows, id=f"{family}-{method}")


@pytest.mark.parametrize(("family", "method", "rows"), list(cases()))
def test_the_best_known_optimum_is_matched(family, method, rows):
    fit = apt.fit(getattr(apt, family), [apt.datasets.load(name) for name in rows.data], method)
    known, edge = rows.objective.to_numpy(), rows.params.map(on_the_edge).to_numpy()
    allowance = {"mle": 0.01, "mps": 0.01 / (fit.n + 1)}.get(method, 0.002 * known)
    assert list(rows.data[~(fit.objective <= known + allowance)]) == []

    assert np.isin(fit.status, [apt.Status.CONVERGED, apt.Status.BOUNDARY]).all()
    at_the_same_limit = edge & (fit.objective > known - allowance)
    assert (fit.status[at_the_same_limit] == apt.Status.BOUNDARY).all()
    # An optimum well inside the reference search is the same optimum, not just as low a number.
    same = ~edge & fit.converged & (fit.objective > known - allowance)
    np.testing.assert_allclose(fit.objective[same], known[same], rtol=1e-6)

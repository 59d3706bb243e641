"""Weights under a method that ranks, and so writes them out as repeated rows."""

import numpy as np
import pytest

import aptjax as apt
from aptjax.data.batch import as_batch

TIMES, WHOLE = np.array([0.3, 1.1, 9.0, 2.0, 4.5]), np.array([3, 1, 0, 4, 2])
UNUSABLE = [[3, 1, 0.5, 4, 2], [3, 1, 1e300, 4, 2], [4e7, 4e7, 1, 1, 1]]


def test_weights_that_cannot_be_written_out_spoil_only_their_own_sample():
    samples = apt.Lifetimes(TIMES, weights=[WHOLE, *UNUSABLE, WHOLE])
    with pytest.warns(apt.FitWarning, match=r"(?s)3 INVALID_DATA.*whole numbers.*Use mle"):
        fit = apt.fit(apt.APE, samples, "mps")
    with pytest.warns(apt.FitWarning):
        plain = apt.fit(apt.APE, [TIMES.repeat(WHOLE), [1.0]], "mps")
    assert (fit.status[1:4] == apt.Status.INVALID_DATA).all()
    assert np.isnan(fit.params["rate"][1:4]).all()
    assert fit.objective[0] == fit.objective[4] == plain.objective[0]
    assert "whole numbers" in str(fit[1])


@pytest.mark.parametrize("weights", UNUSABLE)
def test_a_lone_sample_gets_the_error(weights):
    with pytest.raises(apt.DataError, match="whole numbers that sum to at most 50,000,000"):
        apt.fit(apt.APE, apt.Lifetimes(TIMES, weights=weights), "mps")


def test_only_the_samples_of_a_batch_are_written_out():
    batch = as_batch(apt.Lifetimes(TIMES, weights=[[9e6] * 5, WHOLE, [9e6] * 5]))
    with pytest.raises(apt.DataError, match="Fit fewer samples at a time"):
        batch.repeated()
    part = batch.take(np.array([1, 1])).repeated()
    assert len(part.rows) < 100
    np.testing.assert_array_equal(part.sample(1).time, TIMES.repeat(WHOLE))


def test_one_samples_weights_change_no_other_samples_tests_or_intervals():
    data = apt.datasets.load("aircon").time
    whole = 1 + np.arange(30) % 2
    mixed, plain = (
        apt.fit(apt.Weibull, apt.Lifetimes(data, weights=[whole, *others]))
        for others in ([whole + 0.5, whole * 1e5], [whole, whole])
    )
    tests = mixed.gof(boot=19)
    np.testing.assert_allclose(tests.loc[0], plain.gof(boot=19).loc[0])
    assert tests.loc[0, "p_value"].notna().all()
    assert tests.loc[[1, 2]].isna().all(axis=None)
    assert "not whole numbers" in str(tests)
    assert "not whole numbers" in str(mixed.summary())
    ends, expected = (fit.interval("bootstrap", boot=39) for fit in (mixed, plain))
    np.testing.assert_allclose(ends.loc[0], expected.loc[0])
    assert ends.notna().all(axis=None)

"""One rule tells causes of failure from marks of censoring, in files and in Python."""

import io
import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest

import aptjax as apt
from aptjax.cli import run
from aptjax.io import read_table

TIME = np.array([3.0, 8, 5, 2, 9, 4, 7, 1, 6, 12, 11, 10])
EXPONENTIAL = {"fixed": {"shape": 1}}


def column(*labels):
    return np.resize(np.array(labels, object), len(TIME))


def text(cause, time=TIME, **others):
    return pd.DataFrame({"hours": time, "mode": cause, **others}).to_csv(index=False)


def from_file(cause, time=TIME, status=None):
    others = {} if status is None else {"failed": status.astype(int)}
    reading = read_table(io.StringIO(text(cause, time, **others)), time="hours", cause="mode")
    counts = np.bincount(reading.cause)[1:]
    return dict(zip(reading.cause_labels, counts.tolist(), strict=True))


def from_python(cause, time=TIME, status=None):
    data = time if status is None else apt.Lifetimes(time, status)
    risks = apt.fit_competing_risks(apt.Weibull, data, cause, **EXPONENTIAL)
    return {str(name): fit.failures for name, fit in risks.fits.items()}


both = pytest.mark.parametrize("failures", [from_file, from_python])


@both
@pytest.mark.parametrize(
    "word",
    [
        *("Suspended", "SUSPENSION", "Susp.", "OK", "o.k.", "Right", "right-censored", "Good"),
        *(
            "RightCensored",
            "Censored (right)",
            " passed ",
            "Intact",
            "Survivor",
            "No fault",
            "None",
        ),
        *("no_failure", "NotFailed", "didn't fail", "not yet failed", "Run-out", "In Service"),
        *("Still running at 1000 h", "OK - no fault found", "End of test", "Test stopped", ">"),
        *("kein Ausfall", "i.O.", "Durchläufer", "censuré", "en service", "sin fallo", "0.0"),
    ],
)
def test_a_word_for_not_having_failed_is_censored(failures, word):
    assert failures(column("Seal", word, "Bearing")) == {"Bearing": 4, "Seal": 4}


@both
@pytest.mark.parametrize(
    "labels",
    [
        *(("Open", "Short"), ("other", "unknown"), ("A", "B", "C"), ("O", "S"), ("1.1", "1.10")),
        *(("Not working", "No output", "Failed in service"), ("Pass transistor", "Running hot")),
        *(("Right bearing", "Suspension arm", "Lost signal"), ("Left", "Right", 0)),
        *(("Engine", "Suspension", "censored"), ("Wear", "C", 0)),
    ],
)
def test_real_causes_stay(failures, labels):
    expected = {x: len(TIME) // len(labels) for x in labels if x not in (0, "censored")}
    assert failures(column(*labels)) == expected


@both
def test_case_and_outer_spaces_make_no_new_cause(failures):
    assert failures(column("Seal", " seal", "SEAL ", "Leak")) == {"Leak": 3, "Seal": 9}


DOUBTFUL = [
    *(("Left", "Right"), ("Wear", "S"), ("Wear", "Leak", "C"), ("F", "S"), ("A", "B", "S")),
    *(("Wear", "Removed"), ("Wear", 0, "Replaced"), ("Wear", "lost to follow-up"), (1, "S")),
    *(("Wear", "left-censored"), ("Wear", "Interval"), ("Engine", "Suspension")),
    *(("Wear", "censored", "Right"), ("Wear", "Suspended by customer")),
]


@both
@pytest.mark.parametrize("labels", DOUBTFUL)
def test_a_doubtful_word_is_refused_until_a_status_or_a_zero_settles_it(failures, labels):
    cause, word = column(*labels), labels[-1]
    with pytest.raises(apt.DataError, match=r"(?s)' may .*write 0 or censored.*event"):
        failures(cause)
    failed = ~np.isin(cause.astype(str), ["0", "censored"])
    assert word in failures(cause, status=failed)
    assert word not in failures(cause, status=failed & (cause != word))
    if word != "Right":
        assert word not in failures(np.where(cause == word, 0, cause))


@both
@pytest.mark.parametrize("mark", ["-", "n/a", "?"])
def test_a_missing_cause_needs_a_status(failures, mark):
    cause = column("Wear", mark)
    with pytest.raises(apt.DataError, match="missing cause"):
        failures(cause)
    assert failures(cause, status=cause != mark) == {"Wear": 6}


@pytest.mark.parametrize("gap", [None, np.nan, pd.NA, ""])
def test_a_status_explains_the_gaps_that_pandas_leaves(gap):
    assert from_python(column("Wear", gap), status=column(1, 0).astype(int)) == {"Wear": 6}


@both
@pytest.mark.parametrize("label", ["Xyz", 9])
def test_a_label_only_at_the_end_of_the_test_is_doubted(failures, label):
    time, cause = np.minimum(TIME, 10), np.where(TIME >= 10, label, column(1, 2))
    with pytest.raises(apt.DataError, match="end of the test"):
        failures(cause, time)
    assert failures(cause, time, TIME < 10) == {"1": 5, "2": 4}
    assert failures(cause, time, TIME > 0)[str(label)] == 3
    assert failures(np.where(TIME == 1, 0, cause), time)[str(label)] == 3


def test_the_end_of_a_test_may_be_one_row_with_a_count():
    rows = "hours,mode,count\n1,Wear,1\n2,Leak,2\n5,Xyz,30"
    with pytest.raises(apt.DataError, match="end of the test"):
        read_table(io.StringIO(rows), cause="mode")


@both
def test_a_status_cannot_make_a_cause_of_a_plain_word(failures):
    with pytest.raises(apt.DataError, match="'Suspended' is no cause, but the row is a failure"):
        failures(column("Wear", "Suspended"), status=TIME > 0)


def test_a_column_named_cause_serves_as_the_status():
    data = apt.read(io.StringIO("hours,cause\n5,Wear\n6,OK\n7,Leak"))
    assert data.event.tolist() == [1, 0, 1]


@pytest.mark.parametrize("command", ["fit", "compare"])
def test_the_options_that_the_question_offers_work(command, tmp_path, capsys):
    (path := tmp_path / "modes.csv").write_text(text(column("Leak", "Short", "Removed")))
    line = [command, str(path), *shlex.split("--family Weibull --fix shape=1 --cause mode")]
    assert run(line) == 2
    offers = re.findall(r"\((--event \w+)\) and .*\((--failure \S+)\)", capsys.readouterr().err)
    for options, causes in zip(offers, (2, 3), strict=True):
        assert run([*line, *shlex.split(" ".join(options)), "--format", "json"]) == 0
        found = json.loads(capsys.readouterr().out)
        loglik = found["loglik"] if command == "fit" else found["ranking"][0]["loglik"]
        # Each cause is exponential, with 4 failures in the total time.
        assert loglik == pytest.approx(causes * 4 * (np.log(4 / TIME.sum()) - 1))

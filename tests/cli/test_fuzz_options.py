"""The values of command-line options: read exactly, or refused under the option's name."""

import math
import random

import pytest
from fuzzing import EFFORT, SEED
from hypothesis import given
from hypothesis import strategies as st

import aptjax as apt
from aptjax.cli import run, syntax
from aptjax.families.expressions import as_family
from aptjax.fitting.constraints import constraints_for

FINITE = st.floats(allow_nan=False, allow_infinity=False)
PIECES = [*"=:,. -+e019", "alpha=", "rate=", "inf", "nan", "1e999", "\u0663", "\xb2", "\0", "2.5"]


def times(texts):
    return syntax.numbers(texts, "--at", lambda time: 0 < time < math.inf, "positive times")


@given(st.dictionaries(st.sampled_from("abc"), st.tuples(FINITE, st.none() | FINITE), min_size=1))
def test_values_and_bounds_survive_to_the_last_bit(pairs):
    fixed = ", ".join(f"{name} = {low!r}" for name, (low, _) in pairs.items())
    assert syntax.parameter_values([fixed], "--fix") == {k: v[0] for k, v in pairs.items()}
    bounds = [f"{name}={low}:{high}".removesuffix("None") for name, (low, high) in pairs.items()]
    assert syntax.parameter_bounds(bounds) == pairs


def test_any_text_is_usable_or_refused():
    rng, accepted = random.Random(SEED), 0
    for _ in range(1500 * EFFORT):
        text = rng.choice(["", "alpha="]) + "".join(rng.choices(PIECES, k=rng.randint(0, 4)))
        for parse in (
            lambda texts: constraints_for(apt.APE, (), syntax.parameter_values(texts, "--fix")),
            lambda texts: constraints_for(apt.APE, (), bounds=syntax.parameter_bounds(texts)),
        ):
            try:
                constraints = parse([text])
            except ValueError:
                continue
            accepted += 1
            assert constraints.sound, text
        try:
            found = times([text])
        except ValueError as refusal:
            found = [1] * str(refusal).startswith("--at")
        assert found, text
        assert all(0 < time < math.inf for time in found), text
    assert accepted > 30 * EFFORT


def test_a_mangled_expression_is_read_exactly_or_refused():
    rng, accepted = random.Random(SEED), 0
    for _ in range(500 * EFFORT):
        text = "shifted(" * (depth := rng.randint(0, 9)) + "APE" + ")" * depth
        start = rng.randint(0, len(text))
        piece = rng.choice([*PIECES, *"()[]\n\xa0\ud800", "shifted(", "APE", "", ""])
        text = text[:start] + piece + text[start + rng.choice([0, 0, 1, 8]) :]
        try:
            family = as_family(text)
        except ValueError as refusal:
            str(refusal).encode()
            continue
        accepted += 1
        assert family.name == "".join(text.split())
    assert accepted > 10 * EFFORT


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "kevlar", "--at", "10,000"], "a comma stands between values"),
        (["fit", "kevlar", "--at", "2,050"], "a comma stands between values"),
        (["fit", "kevlar", "--b-life", "0,1"], "a point for decimals"),
        (["fit", "kevlar", "--at", ""], "--at is empty"),
        (["fit", "kevlar", "--fix", ""], "--fix is empty"),
        (["fit", "kevlar", "--failure", ","], "needs a status column"),
        (["fit", "a\0b.csv"], "Cannot read"),
        (["fit", "a" * 5000], "There is no file"),
        (["reproduce", "nassar", "--scheduler", " "], "--scheduler is empty"),
    ],
)
def test_slips_end_with_a_message(arguments, message, capsys):
    assert run(arguments) == 2
    assert message in capsys.readouterr().err


def test_lists_that_only_resemble_slips():
    assert times(["100,500", "1,0.5", "0.5"]) == [100, 500, 1, 0.5]
    assert syntax.parameter_bounds(["alpha= :2"]) == {"alpha": (None, 2)}

"""Mangled files give the right lifetimes or a DataError, and never hang."""

import random

import numpy as np
import pytest
from reading_support import file
from test_reading_formats import ONE_SAMPLE, SAME_AS_CLEAN
from test_reading_refusals import AMBIGUOUS, REFUSED

from aptjax.data.reading import read, read_table, workbook
from aptjax.errors import DataError

PIECES = [*',;\t|"\n\r .+-#()[]{}&:=0\x00\xa0\xb2', "e9", "NA", "inf", "c(", "<-", "time", "\n\n"]
SETTLED = [{}] * 8 + [
    {name: value}
    for name, choices in {
        "time": [1, 2, "time"],
        "event": [2],
        "censored": [2],
        "by": [1],
        "cause": [2, 3],
        "ignore": [1, "1,2"],
        "failure": [1, ""],
        "header": [0, 1, 2],
        "layout": ["list", "table"],
        "decimal": [",", "."],
        "delimiter": [",", "space", "."],
        "encoding": ["utf-16", "hex"],
    }.items()
    for value in choices
]


def mutants(count, seed):
    rng = random.Random(seed)
    cases = [*SAME_AS_CLEAN.values(), *(case[0] for case in ONE_SAMPLE + AMBIGUOUS + REFUSED)]
    seeds = [file(case).getvalue() for case in cases]
    texts = [content for content in seeds if not workbook.is_workbook(content)]
    for number in range(count):
        content = bytearray(rng.choice(texts if number % 5 else seeds))
        for _ in range(rng.randint(1, 4)):
            start = rng.randint(0, len(content))
            piece = rng.choice([rng.choice(PIECES).encode()] * 6 + [b"", rng.randbytes(1)])
            content[start : start + rng.choice([0, 1, 1, 5])] = piece * rng.choice([1, 1, 1, 3])
        yield bytes(content), rng.choice(SETTLED)


def test_a_mangled_file_gives_valid_lifetimes_or_a_data_error():
    accepted = 0
    for content, settled in mutants(2000, seed=0):
        try:
            reading = read_table(file(content), **settled)
        except DataError:
            continue
        accepted += 1
        time = np.asarray(reading.data.time)
        assert np.all(np.isfinite(time) & (time >= 0)), content
        assert all(line.isprintable() for line in reading.describe().split("\n")), content
    assert 100 < accepted < 1900


@pytest.mark.parametrize(
    "piece", ["1", "1,", "1 ", " ", '"', "c(", "[", "a=", "-", "a", "1.", "; "]
)
def test_a_long_repetition_does_not_hang(piece):
    # A pattern that backtracks would take minutes over this.
    with pytest.raises(DataError):
        read(file(f"{piece * 30_000}\nx\n-1\n"))

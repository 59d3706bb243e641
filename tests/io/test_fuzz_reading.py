"""Mangled files give the right lifetimes or a DataError, and never hang."""

import csv
import io
import random
import re
import zipfile

import numpy as np
import pytest
from fuzzing import EFFORT, SEED
from reading_support import ROWS, book, file, lines, values
from test_reading_formats import ONE_SAMPLE, SAME_AS_CLEAN
from test_reading_layouts import LAYOUTS
from test_reading_refusals import AMBIGUOUS, REFUSED

from aptjax.errors import DataError
from aptjax.io import read, read_table, workbook

PIECES = [*',;\t|"\n\r .+-#()[]{}&:=0\x00\xa0\xb2', "e9", "NA", "inf", "c(", "<-", "time", "\n\n"]
SETTLED = [{}] * 12 + [
    {name: value}
    for name, choices in {
        "time": [1, 2, "time"],
        "event": [2],
        "censored": [2],
        "left_censored": [2],
        "failed_at": [1, 2],
        "censored_at": [2],
        "start": [1, 2],
        "end": [2, 3],
        "lower": [1],
        "as_of": ["2024-06-30", 5000],
        "day_first": [True],
        "unit": ["hours"],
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
    cases += [lines(case[0]) for case in LAYOUTS]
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
    for content, settled in mutants(1500 * EFFORT, SEED):
        try:
            reading = read_table(file(content), **settled)
        except DataError:
            continue
        accepted += 1
        time = np.asarray(reading.data.time)
        assert np.all(np.isfinite(time) & (time >= 0)), content
        assert all(line.isprintable() for line in reading.describe().split("\n")), content
    assert 100 < accepted / EFFORT < 1400


@pytest.mark.parametrize(
    "piece", ["1", "1,", "1 ", " ", '"', "c(", "[", "a=", "-", "a", "1.", "; "]
)
def test_a_long_repetition_does_not_hang(piece):
    # A pattern that backtracks would take minutes over this.
    with pytest.raises(DataError):
        read(file(f"{piece * 30_000}\nx\n-1\n"))


def test_a_workbook_with_mangled_xml_is_read_or_refused():
    # Changing the archive's own bytes only ever fails its checksums.
    rng, outcomes = random.Random(SEED), set()
    with zipfile.ZipFile(file(book(ROWS, [["notes"]]))) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    words = [b"", b"0", b"-1", b"9", b"1e999", b"nan", b"s", b"b", b"d", b"e", b"XFD9", b"_xD800_"]
    for _ in range(60 * EFFORT):
        name = rng.choice(["xl/worksheets/sheet1.xml"] * 3 + list(parts))
        spot = rng.choice(list(re.finditer(rb'(?<==")[^"]*|(?<=>)[^<]+', parts[name])))
        changed = parts[name][: spot.start()] + rng.choice(words) + parts[name][spot.end() :]
        with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
            for item in {**parts, name: changed}.items():
                archive.writestr(*item)
        try:
            said = read_table(file(content.getvalue())).describe()
        except DataError as refusal:
            said = str(refusal)
        said.encode()
        outcomes.add(said.startswith("Read"))
    assert outcomes == {True, False}


TIME_NAMES = ["time", "Hours", "Life (h)", "cycles to failure", "TTF", "x", "Betriebsdauer"]
CODINGS = [
    ("status", "1", "0"),
    ("Failed?", "Yes", "No"),
    ("State", "F", "S"),
    ("outcome", "failed", "In service"),
    ("remark", "failure", "still running"),
    ("censored", "0", "1"),
    ("failure free", "0", "1"),
    ("Status (0 = failed)", "0", "1"),
    ("Running", "", "Y"),
    ("mark", "", "*"),
    ("event", "2", "1"),
]
FOOTERS = {"Total": sum, "Total hours": sum, "Average": np.mean, "MTBF": np.mean, "Max": max}


def saved_by_someone(rng):
    """A table whose lifetimes are known, saved with a random choice of habits."""
    count, places = rng.choice([3, 5, 8, 20]), rng.choice([0, 1, 2, 3])
    scale = rng.choice([5, 80, 3000, 1e6])
    times = [round(1 + scale * rng.expovariate(1), places) for _ in range(count)]
    failed = [0, 1] + [rng.randint(0, 1) for _ in times[2:]]
    rng.shuffle(failed)
    delimiter, mark = rng.choice([",.", ",,", ";,", ";.", "\t.", "\t,", "|.", " .", "x."])
    # Where every time looks like 1.234 or 12.345, nothing can show that the point groups digits.
    thousands = rng.choice(["", "", " ", "," if mark == "." else "." if places else ""])

    def number(value):
        text = f"{value:,.{places}f}".translate({44: thousands, 46: mark})
        return float(f"{value:.{places}f}") if delimiter == "x" else text

    columns = {"time": [rng.choice(TIME_NAMES), *map(number, times)]}
    if censored := rng.random() < 0.7:
        name, *codes = rng.choice(CODINGS)
        columns["status"] = [name, *(codes[1 - flag] for flag in failed)]
    broken = "xy" if delimiter == " " else "x\ny"
    extras = {
        "Unit": lambda row: rng.choice([f"P{row}", f"*{row}A", f"Pump {row}", f"#{row}"]),
        "No.": lambda row: str(row + 1),
        "Temp": lambda row: number(rng.uniform(20, 90)),
        "Date": lambda row: f"2024-03-{row + 1:02}",
        "Notes": lambda row: rng.choice(["", "", "leak, 2 seals", 'the 5" pipe', "a; b", broken]),
    }
    for name in rng.sample(list(extras), rng.randint(0, 3)):
        columns[name] = [name, *map(extras[name], range(count))]
    order = rng.sample(list(columns), len(columns))
    rows = [list(row) for row in zip(*map(columns.get, order), strict=True)]
    if len(order) > 1 and rng.random() < 0.4:
        label, statistic = rng.choice(list(FOOTERS.items()))
        footer = [number(statistic(times)) if key == "time" else "" for key in order]
        spare = [i for i, key in enumerate(order) if key != "time"]
        footer[rng.choice(spare)] = label
        rows += [[]] * rng.randint(0, 1) + [footer]
    if rng.random() < 0.2 and (not censored or name in ("status", "Failed?", "State", "outcome")):
        del rows[0]
    rows = rng.choice([[], [], [["Rig 4 results"]], [["Load", "85"], []], [["Test"], []]]) + rows
    expected = times, failed if censored else None
    if delimiter == "x":
        return book(rows), expected
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    csv.writer(text := io.StringIO(), delimiter=delimiter, quoting=quoting).writerows(rows)
    return text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])), expected


def test_a_known_table_is_read_rightly_or_not_at_all():
    rng, accepted = random.Random(SEED), 0
    for _ in range(400 * EFFORT):
        content, expected = saved_by_someone(rng)
        try:
            data = read(file(content))
        except DataError:
            continue
        accepted += 1
        assert (values(data.time), values(data.event)) == expected, content
    assert accepted > 120 * EFFORT


def test_a_long_cell_without_a_number_does_not_hang():
    with pytest.raises(DataError, match="no rows of numbers"):
        read(file(f"a{'1' * 120_000}x"))

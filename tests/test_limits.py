"""Each stated limit refuses quickly and names a remedy."""

import pytest
from reading_support import CLEAN, ROWS, book, edited, file

from aptjax.data.reading import options, read, source, workbook
from aptjax.errors import DataError


def test_a_file_past_a_limit_is_refused(tmp_path, monkeypatch):
    path = tmp_path / "large.csv"
    with path.open("wb") as sparse:
        sparse.truncate(options.MAX_BYTES + 1)
    with pytest.raises(DataError, match="50,000,000 bytes"):
        read(path)
    with pytest.raises(DataError, match="2,000,000 lines"):
        read(file("1\n" * (options.MAX_LINES + 1)))
    with pytest.raises(DataError, match="10,000,000 cells"):
        read(file("," * (options.MAX_CELLS + 1)))
    far_row = edited(book(ROWS), b'<row r="4"', b'<row r="999999999"')
    monkeypatch.setattr(workbook, "MAX_LINES", 100)
    with pytest.raises(DataError, match="100 lines"):
        read(file(far_row))
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(DataError, match="once unpacked"):
        read(file(far_row))
    monkeypatch.setattr(source, "MAX_BYTES", 10)
    stream = file(CLEAN)
    with pytest.raises(DataError, match="10 bytes"):
        read(stream)
    assert stream.tell() == 11

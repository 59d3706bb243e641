"""From a path, standard input or an open file to bytes, and from bytes to text."""

import codecs
import gzip
import io
import os
import re
import sys
import unicodedata
import zlib
from typing import IO, Any

from aptjax.errors import DataError, option, quote
from aptjax.io.options import MAX_BYTES, MAX_CELLS, MAX_LINES, check_size

Source = str | os.PathLike[str] | IO[str] | IO[bytes]

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "cp950", "cp1253"]
_CODE_PAGES += ["cp1254", "cp1255", "cp1256", "cp1257", "cp874"]
_GZIP = b"\x1f\x8b"
_OTHER_FORMATS = {
    _GZIP: "a gzip archive inside another",
    b"\xfd7zXZ": "an xz archive",
    b"%PDF": "a PDF document",
    b"\x93NUMPY": "a NumPy array",
    b"$FL2": "an SPSS file",
    b"<stata_dta>": "a Stata file",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
}
_MARKUP = {
    "JSON": re.compile(r'\s*+(?:\[\s*+)?\{\s*+"[^"\n]*+"\s*+:'),
    "a web page or XML, whatever its name says": re.compile(
        r"\s*+<(?:\?xml|!doctype|html|head|meta|table)\b", re.IGNORECASE
    ),
}
_FENCE = re.compile(r"```+[A-Za-z]*\s*")
_PIECE = 2**24
_LINE_END = re.compile(r"\r\r\n|\r\n?|[\u2028\u2029]")
_INVISIBLE = re.compile("[\x00\x1a\ufeff\u200b\u200e\u200f]")


def load(source: Source) -> bytes | str:
    """The content of `source`, unpacked. No more than the limit is ever read."""
    try:
        if isinstance(source, str) and source == "-":
            if sys.stdin is None:
                raise DataError("Standard input is closed. Give the name of a file.")
            content = _to_the_end(getattr(sys.stdin, "buffer", sys.stdin))
        elif isinstance(source, str | os.PathLike):
            with open(os.path.expanduser(source), "rb") as file:
                check_size(os.fstat(file.fileno()).st_size, MAX_BYTES, "bytes")
                content = _to_the_end(file)
        elif hasattr(source, "read"):
            content = _to_the_end(source)
        else:
            raise DataError(
                f"Expected a path, '-', an open file or a DataFrame, not {type(source).__name__}. "
                "Numbers that are already in memory go to Lifetimes."
            )
    except DataError:
        raise
    except UnicodeDecodeError as error:
        raise DataError(
            f"The file was opened as {error.encoding}, which it is not. Pass its path instead."
        ) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        name = os.fspath(source) if isinstance(source, str | os.PathLike) else "the file"
        hint = " To read text, wrap it in io.StringIO." if "\n" in name else ""
        raise DataError(
            f"Cannot read {quote(name) if hint else repr(name)}: {reason}.{hint}"
        ) from None
    return _unpacked(content) if isinstance(content, bytes) and content[:2] == _GZIP else content


def _unpacked(content: bytes) -> bytes | str:
    try:
        return _to_the_end(gzip.GzipFile(fileobj=io.BytesIO(content)), "bytes once unpacked")
    except (OSError, EOFError, zlib.error) as error:
        raise DataError(f"The gzip archive is damaged ({error}). Copy or pack it again.") from None


def _to_the_end(stream: Any, unit: str = "bytes") -> bytes | str:
    """One `read` is not enough: a pipe or a download may return only what has arrived."""
    pieces, size = [], 0
    while piece := stream.read(min(_PIECE, MAX_BYTES + 1 - size)):
        pieces.append(piece)
        check_size(size := size + len(piece), MAX_BYTES, unit)
    return pieces[0][:0].join(pieces) if pieces else b""


def text_lines(content: bytes | str, encoding: str | None, notes: list[str]) -> list[str]:
    """The lines of a text file, with a code fence around them left blank."""
    text = content if isinstance(content, str) else _decode(content, encoding, notes)
    check_size(max(text.count("\n"), text.count("\r")), MAX_LINES, "lines")
    check_size(max(map(text.count, ",;\t|")), MAX_CELLS, "cells")
    if re.search(r"[\x01-\x08\x0e-\x19]", text):
        raise DataError(
            "The file is neither text nor an Excel workbook. Save it as CSV or .xlsx, or, if it "
            f"is text, give its {option('encoding')}."
        )
    # A logger that loses power leaves a run of NULs where its data were.
    if "\x00" in text and (hole := re.search(r"\x00\x00|[\d.]\x00\d", text.rstrip("\x00\r\n"))):
        line = text.count("\n", 0, hole.start()) + 1
        raise DataError(
            f"Line {line} has NUL characters among its data. If the file is damaged, repair that "
            f"line; if not, check its {option('encoding')}."
        )
    text = tidy(_LINE_END.sub("\n", text))
    check_size(text.count("\n"), MAX_LINES, "lines")
    for kind, beginning in _MARKUP.items():
        if beginning.match(text):
            raise DataError(f"The file is {kind}. Save the data as CSV or .xlsx.")
    return ["" if line[:1] == "`" and _FENCE.fullmatch(line) else line for line in text.split("\n")]


def tidy(text: str) -> str:
    """Text without invisible marks, so that labels that look the same are the same."""
    if "\uff0e" in text:  # the decimal point that goes with full-width digits
        text = re.sub(r"(?<=\d)\uff0e(?=\d)", ".", text)
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", text))


def _decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    for signature, kind in _OTHER_FORMATS.items():
        if content.startswith(signature):
            raise DataError(f"The file is {kind}. Save or unpack the data as CSV or .xlsx.")
    encoding = encoding or _marked_encoding(content)
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is None and (code_page := _code_page(content)):
            notes.append(f"not UTF-8, so read as {code_page}, which {option('encoding')} changes")
            return content.decode(code_page)
        line = content.count(b"\n", 0, error.start) + 1
        raise DataError(
            f"Line {line}: byte 0x{content[error.start]:02x} is not {encoding or 'UTF-8'} text. "
            f"Save the whole file as UTF-8, or give its {option('encoding')}."
        ) from None
    except (LookupError, ValueError):
        raise DataError(
            f"Unknown {option('encoding', encoding)}. Examples: utf-8, utf-16, cp1252, cp932."
        ) from None


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 still shows: every other byte of its digits is zero.
    even, odd = content[:2000:2], content[1:2000:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return None


def _code_page(content: bytes) -> str | None:
    """The likeliest code page, or None. The choice can change labels, but never digits."""
    from charset_normalizer import from_bytes

    lines = [line for line in content.splitlines() if not line.isascii()]
    # In a file that is partly UTF-8, any code page would spell one label in two ways.
    if any("\ufffd" not in line.decode("utf-8", "replace") for line in lines):
        return None
    sample = b"\n".join(list(dict.fromkeys(lines))[:200])
    likely = [match.encoding for match in from_bytes(sample, cp_isolation=_CODE_PAGES)]
    # Western text has its accents one or two at a time, and too few for statistics to judge.
    if not re.search(rb"[\x80-\xff]{3}", sample):
        likely.insert(0, "cp1252")
    for code_page in likely + _CODE_PAGES:
        try:
            content.decode(code_page)
        except UnicodeDecodeError:
            continue
        return code_page
    return None

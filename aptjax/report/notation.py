"""How values are written for people: safe text, rounded numbers and readable headings."""

import enum
import math
import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np

Cell = str | int | float | bool | None

ABSENT = "-"

_HEADINGS = {
    "loglik": "log-lik",
    "aic": "AIC",
    "delta_aic": "dAIC",
    "aicc": "AICc",
    "bic": "BIC",
    "hqic": "HQIC",
    "se": "SE",
    "ks": "KS",
    "cvm": "CvM",
    "ad": "AD",
    "w_star": "W*",
    "a_star": "A*",
    "p_value": "p",
    "p_naive": "naive p",
    "ks_p_naive": "naive p",
    **dict.fromkeys(("ks_p", "cvm_p", "ad_p", "w_star_p", "a_star_p"), "p"),
}
# Control characters, the marks that reorder text on a screen, and lone surrogates.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_BREAKS = re.compile("[\t\n\r\u2028\u2029]+")


def cell(value: Any) -> Cell:
    """Any value of a table as one of Python's own types. What is absent is None or NaN."""
    if isinstance(value, enum.Enum):
        return value.name.lower()
    if isinstance(value, np.generic) or getattr(value, "shape", None) == ():
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Mapping):
        return ", ".join(f"{name}={shown(cell(item))}" for name, item in value.items())
    import pandas as pd

    return None if value is pd.NA or value is pd.NaT else str(value)


def plain(text: str) -> str:
    """Text on one line, with every character that a screen would obey spelled out."""
    text = _BREAKS.sub(" ", unicodedata.normalize("NFC", text))
    return _UNSAFE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def number(value: float) -> str:
    """At least four significant digits, and the three decimals that log-likelihoods need.

    >>> [number(x) for x in (1111.5754, 0.0167812, 3.3e-8, 2.0)]
    ['1111.575', '0.01678', '3.300e-08', '2']
    """
    size = abs(value)
    if math.isnan(value):
        return ABSENT
    if size < 1e9 and value == round(value):
        return str(round(value))
    if not 1e-4 <= size < 1e9:
        return f"{value:.3e}"
    decimals = 1 if size >= 1e5 else max(3, 3 - math.floor(math.log10(float(f"{size:.3e}"))))
    return f"{value:.{decimals}f}"


def shown(value: Cell, spec: str | None = None) -> str:
    if value is None:
        return ABSENT
    if isinstance(value, str):
        return plain(value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if spec is not None and math.isfinite(value):
        return format(value, spec)
    return str(value) if isinstance(value, int) else number(value)


def heading(name: str) -> str:
    return _HEADINGS.get(name, name)

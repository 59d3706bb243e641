"""`arrhenius` takes degrees Celsius. A column that is plainly on another scale is refused."""

import keyword
import re
import unicodedata

import numpy as np

from aptjax.data.covariates import Covariates
from aptjax.errors import DataError, quote
from aptjax.models.factors import Expression
from aptjax.special.arrays import is_concrete

# By its letter: each scale's name, and the way from it to Celsius.
_SCALES = {
    "k": ("kelvin", "{} - 273.15"),
    "f": ("Fahrenheit", "({} - 32) / 1.8"),
    "r": ("Rankine", "{} / 1.8 - 273.15"),
}
_BEFORE = r"(?:temp(?:erature)?|deg(?:rees?)?)"
_STATED = re.compile(
    r"(celsius|celcius|centigrade|kelvin|fahrenheit|farenheit|rankine)"
    # A letter is a unit only where one would stand, unlike the C of `chamber C temp`.
    rf"|(?:\b(?:{_BEFORE}|t|in) |[°(\[] ?)([ckfr])\b|\b([ckfr])\W*$|^([kf]) {_BEFORE}"
    rf"|{_BEFORE}([ckf])\b|\bt(k)\b"
)
# As kelvin, the coolest level of a test is from -43 to 227 °C. Few tests start so hot in Celsius.
_COOLEST = (230, 500)


def check_celsius(expression: Expression, table: Covariates) -> None:
    """Only a bare column is doubted: whoever writes arithmetic there has thought of the scale."""
    match expression:
        case ("arrhenius", str(name)):
            _check_column(name, table)
        case (_, *operands):
            for operand in operands:
                check_celsius(operand, table)


def _check_column(name: str, table: Covariates) -> None:
    scale = _scale_in(name)
    if scale == "c":
        return
    if scale is not None:
        reason = f"the name {quote(name)} says {_SCALES[scale][0]}"
    elif is_concrete(leaf := table.codes(name)) and _look_like_kelvin(np.asarray(leaf, float)):
        span = f"from {np.nanmin(leaf):g} to {np.nanmax(leaf):g}"
        scale, reason = "k", f"the values of {quote(name)}, {span}, look like kelvin"
    else:
        return
    column = name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"
    title, conversion = _SCALES[scale]
    raise DataError(
        f"arrhenius takes degrees Celsius, but {reason}. For {title}, write "
        f"arrhenius({conversion.format(column)}), and predict in {title} too. If the column is in "
        f"Celsius, write arrhenius(I({column}))."
    )


def _scale_in(name: str) -> str | None:
    """The letter of the last scale that a name states."""
    plain = unicodedata.normalize("NFKC", name[:200].replace("º", "°"))
    spaced = re.sub(r"(?<=[a-z\d])(?=[A-Z])|[\s_./-]+", " ", plain).casefold()
    spaced = re.sub(r"\babs(olute)?\b", "kelvin", spaced, count=1)
    stated = ["".join(groups)[0] for groups in _STATED.findall(spaced)]
    return stated[-1] if stated else None


def _look_like_kelvin(values: np.ndarray) -> bool:
    values = values[np.isfinite(values)]
    if values.size < 2:  # one unit, as for a prediction, may well be the hottest
        return False
    converted = values.min() > 200 and np.allclose(values % 1, 0.15, atol=1e-3)
    return bool(converted or _COOLEST[0] <= values.min() <= _COOLEST[1])

"""A formula and the levels of its factors, as the columns of a linear predictor."""

import functools
import itertools
import math
import operator
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from aptjax.data.covariates import Covariates, Level, Levels, required
from aptjax.errors import DataError, quote
from aptjax.io.options import listing
from aptjax.models.factors import Factor, evaluate, variables_of
from aptjax.models.formulas import Formula
from aptjax.models.temperatures import check_celsius
from aptjax.special.arrays import is_concrete, namespace

_Piece = tuple[tuple[int, bool], ...]
"""A block of columns: each factor's index, and whether its reference level is left out."""


@dataclass(frozen=True)
class Design:
    """The columns that formulaic makes of a formula, named alike, without the intercept."""

    names: tuple[str, ...]
    variables: tuple[str, ...]
    labelled: tuple[str, ...] = field(repr=False)
    """The variables that hold labels, and not numbers."""
    factors: tuple[Factor, ...] = field(repr=False)
    levels: tuple[Levels, ...] = field(repr=False)
    """Those of each factor, or none if it is numeric."""
    terms: tuple[tuple[int, ...], ...] = field(repr=False)
    """The factors of each term."""
    products: tuple[tuple[tuple[int, int], ...], ...] = field(repr=False)
    """What each column multiplies: factors, each with the place of a level, or else 0."""

    def columns(self, covariates: Covariates | None) -> list[Any]:
        """An array for each name, which is NaN where a value is missing or a level unknown."""
        table = required(covariates, self.variables)
        leaves = _alike({name: table.codes(name) for name in self.variables})
        for name in self.variables:
            if (name in table.levels) != (name in self.labelled):
                kind = "labels" if name in self.labelled else "numbers"
                raise DataError(f"The model was made for {kind} in {name!r}. Give {kind} there.")

        def coded(factor: Factor, levels: Levels) -> list[Any]:
            value = evaluate(factor.expression, leaves)
            if not levels:
                return [value]
            return _indicators(value, levels, table.levels.get(str(factor.expression)))

        with np.errstate(all="ignore"):
            values = [*map(coded, self.factors, self.levels)]
            return [
                functools.reduce(operator.mul, [values[factor][at] for factor, at in product])
                for product in self.products
            ]

    def conformed(self, table: Any) -> Covariates:
        """New rows, checked and with this design's levels. A Series is one row."""
        given = _chosen(table, self.variables)
        known = {
            str(x.expression): own for x, own in zip(self.factors, self.levels, strict=True) if own
        }
        leaves = {
            name: _conformed(given, name, known.get(name), name in self.labelled) for name in given
        }
        rows = Covariates(leaves, {name: known[name] for name in self.labelled})
        if all(map(is_concrete, leaves.values())) and (fault := self.value_fault(rows)):
            raise DataError(fault)
        return rows

    def value_fault(self, covariates: Covariates) -> str:
        """The first missing value, or else the first term that is not finite; or else ""."""
        leaves = {name: np.asarray(covariates.codes(name)) for name in self.variables}
        for name, leaf in leaves.items():
            if (missing := np.isnan(leaf)).any():
                remedy = "Fill it in, or remove the row." if leaf.ndim else "Give a value."
                return f"{name}{_first(missing)} is missing{_others(missing)}. {remedy}"
        for name, product, column in zip(
            self.names, self.products, self.columns(covariates), strict=True
        ):
            if (bad := ~np.isfinite(column)).any():
                used = (x for at, _ in product for x in variables_of(self.factors[at].expression))
                causes = ", ".join(
                    f"{x}{_first(bad)} is {shown(np.asarray(covariates[x])[bad][0])}"
                    for x in dict.fromkeys(used)
                )
                return (
                    f"The term {name} is {np.asarray(column)[bad][0]:g} where {causes}"
                    f"{_others(bad)}. Correct the value, or use a term that is finite there."
                )
        return ""


def design_of(formula: Formula, covariates: Covariates | None, most: int) -> Design:
    """The design of these covariates, unless it would have more than `most` columns."""
    table = required(covariates, formula.variables)
    factors = dict.fromkeys(factor for term in formula.terms for factor in term)
    levels = tuple(_levels_of(factor, table) for factor in factors)
    for factor in factors:
        check_celsius(factor.expression, table)
    # 1, 1.0 and True are equal as keys, but are spelled differently in names.
    kinds = tuple(type(level).__name__ for own in levels for level in own)
    return _design(formula, tuple(table.levels), levels, kinds, most)


def shown(level: Any) -> str:
    """A label or a number, for a message."""
    return f"{level:.12g}" if isinstance(level, float | np.floating) else str(level)[:60]


def _levels_of(factor: Factor, table: Covariates) -> Levels:
    """The levels that some row has, or all that are declared if the rows are traced."""
    name = factor.expression
    if not isinstance(name, str):
        if texts := [x for x in variables_of(name) if x in table.levels]:
            raise DataError(
                f"{factor.name} needs numbers, but {texts[0]!r} is a factor, with the levels "
                f"{_listed(table.levels[texts[0]])}. Give it as numbers, or use it by itself."
            )
        return ()
    leaf, levels = table.codes(name), table.levels.get(name)
    if levels is None and not factor.categorical:
        return ()
    if is_concrete(leaf):
        values = [x for x in np.unique(np.asarray(leaf)).tolist() if math.isfinite(x)]
        whole = all(x.is_integer() for x in values)
        levels = tuple(levels[int(x)] if levels else int(x) if whole else x for x in values)
    elif levels is None:
        raise TypeError(
            f"{factor.name} takes its levels from the values of {name!r}, which are traced. Give "
            "that column as text or a pandas Categorical, or as a NumPy array from outside."
        )
    if len(levels) < 2:
        has = f"only the level {_listed(levels)}" if levels else "only missing values"
        raise DataError(
            f"The factor {factor.name} has {has}, so it can have no effect. Remove it from the "
            "formula, or add units of another level."
        )
    return levels


@functools.lru_cache(maxsize=256)
def _design(
    formula: Formula, labelled: tuple[str, ...], levels: tuple[Levels, ...], _: Any, most: int
) -> Design:
    factors = tuple(dict.fromkeys(factor for term in formula.terms for factor in term))
    terms = tuple(tuple(map(factors.index, term)) for term in formula.terms)
    blocks = _pieces(terms, factors, levels, most)
    references = [_reference(factor, own) for factor, own in zip(factors, levels, strict=True)]

    def choices(index: int, reduced: bool) -> list[tuple[str, tuple[int, int]]]:
        name = factors[index].name
        return [
            (f"{name}[{'T.' * reduced}{level}]", (index, place))
            for place, level in enumerate(levels[index])
            if not (reduced and place == references[index])
        ] or [(name, (index, 0))]

    names, products = [], []
    for piece in itertools.chain.from_iterable(map(_merged, blocks)):
        # The first factor's levels change fastest.
        for backwards in itertools.product(*(choices(*part) for part in reversed(piece))):
            labels, product = zip(*reversed(backwards), strict=True)
            names.append(":".join(labels))
            products.append(product)
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise DataError(f"Two terms would both be named {twice}. Rename the column or the level.")
    return Design(
        tuple(names), formula.variables, labelled, factors, levels, terms, tuple(products)
    )


def _pieces(
    terms: tuple[tuple[int, ...], ...],
    factors: tuple[Factor, ...],
    levels: tuple[Levels, ...],
    most: int,
) -> list[list[_Piece]]:
    """For each term, the contrasts that it spans and neither the intercept nor earlier terms do."""

    def spanned_by(term: tuple[int, ...]) -> Iterator[_Piece]:
        ways = ([((at, True),), ()] if levels[at] else [((at, False),)] for at in term)
        return (sum(parts, ()) for parts in itertools.product(*ways))

    seen: set[frozenset[tuple[int, bool]]] = {frozenset()}
    blocks: list[list[_Piece]] = []
    count = 0
    for term in terms:
        blocks.append([])
        for piece in spanned_by(term):
            if frozenset(piece) in seen:
                continue
            seen.add(frozenset(piece))
            blocks[-1].append(piece)
            count += math.prod(len(levels[at]) - 1 for at, reduced in piece if reduced)
            if count > most:
                raise DataError(_too_many(term, factors, levels, most))
    return blocks


def _too_many(
    term: tuple[int, ...], factors: tuple[Factor, ...], levels: tuple[Levels, ...], most: int
) -> str:
    widest = max(range(max(term) + 1), key=lambda at: len(levels[at]))  # of the factors so far
    remedy = "Use fewer terms."
    if len(levels[widest]) > 2:
        remedy = (
            f"{factors[widest].name} has {len(levels[widest]):,} levels. If it identifies units, "
            "leave it out; otherwise merge levels, or use fewer terms."
        )
    name = ":".join(factors[at].name for at in term)
    return (
        f"With the term {name}, the formula has more than {most} coefficients, the limit. {remedy}"
    )


def _merged(pieces: list[_Piece]) -> list[_Piece]:
    """Fewer blocks of the same span: x and x times a's contrasts are x at each level of a."""
    done: list[_Piece] = []
    for piece in sorted(pieces, key=len):
        for smaller in done:
            extra = set(piece) - set(smaller)
            if len(piece) == len(smaller) + 1 and [reduced for _, reduced in extra] == [True]:
                whole = tuple((at, reduced and (at, True) not in extra) for at, reduced in piece)
                done = _merged([*(other for other in done if other != smaller), whole])
                break
        else:
            done.append(piece)
    return done


def _reference(factor: Factor, levels: Levels) -> int:
    if factor.reference is None:
        return 0
    return levels.index(_matched(factor.reference, levels, str(factor.expression)))


def _alike(leaves: dict[str, Any]) -> dict[str, Any]:
    """The leaves in one library and one precision, so that no product has to promote."""
    dtypes = [leaf.dtype for leaf in leaves.values() if isinstance(leaf, jax.Array)]
    if not dtypes:
        return leaves
    dtype = max([np.dtype(np.float32), *dtypes], key=lambda own: own.itemsize)
    return {name: jax.numpy.asarray(leaf, dtype) for name, leaf in leaves.items()}


def _indicators(leaf: Any, levels: Levels, labels: Levels | None) -> list[Any]:
    """A column for each level. The leaf holds places among `labels`, or else the levels."""
    codes: Any = levels
    if labels is not None:
        places = {label: place for place, label in enumerate(labels)}
        codes = [places.get(level, -1) for level in levels]
    xp, hits = namespace(leaf), [leaf == float(code) for code in codes]
    blank = xp.where(functools.reduce(operator.or_, hits), xp.zeros_like(leaf), math.nan)
    return [blank + hit.astype(leaf.dtype) for hit in hits]


def _chosen(table: Any, names: tuple[str, ...]) -> Covariates:
    """These columns of new rows. The others have no say, even in the shape."""
    if hasattr(table, "iloc") and table.ndim == 1:
        table = table.to_dict()
    if hasattr(table, "iloc"):
        offered = [str(label) for label in table]
        table = table.loc[:, [label in names for label in offered]]
    elif isinstance(table, Mapping) and not isinstance(table, Covariates):
        offered = [str(label) for label in table]
        table = {label: table[label] for label in table if str(label) in names}
    else:
        offered = [*Covariates.of(table), *table.unusable]
    if absent := [name for name in names if name not in offered]:
        others = f" The rows have only {listing([*map(quote, offered)], 12)}." if offered else ""
        raise DataError(f"Give a value for {absent[0]!r}, which the model uses.{others}")
    return Covariates.of(table).only(names)


def _conformed(given: Covariates, name: str, levels: Levels | None, labelled: bool) -> Any:
    """One column's leaf: places among `levels` if the design has it `labelled`, or else numbers."""
    leaf, labels = given.codes(name), given.levels.get(name)
    if labels is None and levels is None:
        return leaf
    if not is_concrete(leaf):
        raise TypeError(f"The levels of {name!r} cannot be traced. Give them as plain values.")
    distinct, places = np.unique(np.asarray(leaf, np.float64), return_inverse=True)

    def converted(code: float) -> float:
        if math.isnan(code):
            return code
        value = code if labels is None else labels[int(code)]
        if levels is not None:
            value = _matched(value, levels, name)
            return levels.index(value) if labelled else float(value)
        if (number := _as_number(value)) is None:
            raise DataError(
                f"{name} is a number in the model, but is given as {value!r:.60}. Give a number."
            )
        return number

    values = np.array([*map(converted, distinct.tolist())], np.float64)
    return values[places.ravel()].reshape(np.shape(leaf))


def _matched(value: Level, levels: Levels, name: str) -> Level:
    """The level that a value means. Text may stand for a number, and a number for such text."""
    if value in levels:
        return levels[levels.index(value)]
    number = _as_number(value)
    alike = [
        level
        for level in levels
        if isinstance(level, str) != isinstance(value, str)
        and number is not None
        and _as_number(level) == number
    ]
    if len(alike) != 1:
        spelled = quote(value) if isinstance(value, str) else shown(value)
        raise DataError(
            f"{name} has no level {spelled} in the data. Choose from: {_listed(levels)}."
        )
    return alike[0]


def _as_number(value: Level) -> float | None:
    try:
        return float({"true": 1, "false": 0}.get(str(value).casefold(), value))
    except (ValueError, OverflowError):
        return None


def _listed(levels: Levels) -> str:
    return listing([*map(shown, levels[:20]), *levels[20:]], 20)


def _first(rows: Any) -> str:
    """The index of the first of these rows, as in `[3]`, or nothing for a single value."""
    return str(np.argwhere(rows)[0].tolist()) if np.ndim(rows) else ""


def _others(rows: Any) -> str:
    return f" (and {count - 1} more)" if (count := np.count_nonzero(rows)) > 1 else ""

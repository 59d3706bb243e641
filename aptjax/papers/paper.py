"""A paper as data: its models, its simulation designs, and its tables and figures.

A file in `published/` has a `citation`, the paper's own `family`, and these sections:

- `models`: for a label that is not a family's name, its `family`, any `bounds`, and the number of
  parameters that the paper `counted` if that is not the family's.
- `studies`: arguments of `simulate`. A study may be `like` another.
- `unbundled`: a data set that the user must bring, and the `power` to which it is raised.
- `items`: tables and figures in the order shown, each with a `key`, a `title` and a `kind`.

A table's `rows` keep the printed digits. In the header a bar parts the labels from the quantities,
and a dash stands where nothing is printed. `given` holds labels that all rows share. Wherever
parameters are listed, a list of values stands for each of them in turn.
"""

import functools
import itertools
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import resources
from typing import Any, NamedTuple

from aptjax.errors import unknown

_FOLDER = resources.files("aptjax.papers") / "published"


class Row(NamedTuple):
    labels: dict[str, str]
    printed: dict[str, str]
    """By quantity: the number as the paper prints it, or "" if it prints none."""


@dataclass(frozen=True)
class Item:
    """A table or a figure."""

    key: str
    title: str
    kind: str
    note: str = ""
    option: str = ""
    """If there is one, the item is left out unless it is asked for."""
    given: Mapping[str, Any] = field(default_factory=dict)
    rows: Sequence[Row] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)
    """What only some kinds have."""

    def about(self, row: Row) -> dict[str, Any]:
        """All that a row's numbers refer to."""
        return {**self.given, **row.labels}

    @property
    def data(self) -> list[str]:
        """The names of the data sets that it needs."""
        places = [self.settings, *map(self.about, self.rows)]
        return list(dict.fromkeys(place["data"] for place in places if "data" in place))

    def answers_to(self, name: str) -> bool:
        return name in (self.key, self.key.partition(".")[0], self.group)

    @property
    def group(self) -> str:
        return "simulations" if "study" in self.settings else "fits" if self.data else "properties"


@dataclass(frozen=True)
class Paper:
    name: str
    citation: str
    family: str
    items: Mapping[str, Item]
    models: Mapping[str, Any] = field(default_factory=dict)
    studies: Mapping[str, Any] = field(default_factory=dict)
    unbundled: Mapping[str, Any] = field(default_factory=dict)

    def model(self, label: str) -> Mapping[str, Any]:
        return self.models.get(label, {"family": label})

    def design(self, study: str) -> dict[str, Any]:
        own = self.studies[study]
        whole: dict[str, Any] = {"family": self.family, "methods": ["mle"]}
        whole |= self.studies.get(own.get("like"), {}) | own
        return whole | {"truths": crossed(whole["truths"])}

    def chosen(self, only: Sequence[str] = (), options: Sequence[str] = ()) -> list[Item]:
        """The items with these keys or in these groups, or else all; and those of the options."""
        items = list(self.items.values())
        known = [name for item in items for name in (item.key.partition(".")[0], item.group)]
        for name in only:
            if not any(item.answers_to(name) for item in items):
                raise ValueError(unknown(f"part of {self.name}", name, known))
        offered = [item.option for item in items if item.option]
        for option in options:
            if not offered:
                raise ValueError(f"{self.name} has no optional part. Leave out --with {option}.")
            if option not in offered:
                raise ValueError(unknown(f"option of {self.name}", option, offered))

        def wanted(item: Item) -> bool:
            names = [name for name in only if item.answers_to(name)]
            if item.option:
                return item.option in options or bool(set(names) - {item.group})
            return bool(names) or not only

        return list(filter(wanted, items))


def names() -> list[str]:
    files = [entry.name for entry in _FOLDER.iterdir()]
    return sorted(name.removesuffix(".toml") for name in files if name.endswith(".toml"))


@functools.cache
def load(name: str) -> Paper:
    if name not in names():
        raise ValueError(unknown("paper", name, names()))
    content = tomllib.loads((_FOLDER / f"{name}.toml").read_text(encoding="utf-8"))
    items: dict[str, Item] = {}
    for settings in content.pop("items"):
        common = ("key", "title", "kind", "note", "option", "given")
        own = {key: settings.pop(key) for key in common if key in settings}
        twin = settings.pop("rows_of", None)
        rows = items[twin].rows if twin else _rows(settings.pop("rows", ""))
        items[own["key"]] = Item(**own, rows=rows, settings=settings)
    return Paper(name, items=items, **content)


def crossed(entries: Iterable[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Each entry once for every combination of the values that it lists."""
    return [
        dict(zip(entry, values, strict=True))
        for entry in entries
        for values in itertools.product(*(x if type(x) is list else [x] for x in entry.values()))
    ]


def _rows(text: str) -> list[Row]:
    if not text:
        return []
    header, *lines = text.strip().splitlines()
    labels, quantities = map(str.split, header.split("|"))
    return [
        Row(
            dict(zip(labels, cells, strict=False)),
            {
                name: "" if cell == "-" else cell
                for name, cell in zip(quantities, cells[len(labels) :], strict=True)
            },
        )
        for cells in map(str.split, lines)
    ]

"""The reference: a page for each row of the table in docs/reference.md, from the docstrings."""

import contextlib
import dataclasses
import enum
import inspect
import io
import operator
import re
import textwrap
from collections.abc import Iterator
from typing import Any

import typer

import aptjax
from aptjax.cli import application
from aptjax.cli.commands import COMMANDS
from aptjax.families.family import AbstractFamily
from aptjax.families.parameters import Parameter

_ROW = re.compile(r"^\| (\w[^|]*) \| (`.*`) \|$", re.M)
_NAME = re.compile(r"`([^`]+)`")


def public_names() -> Iterator[str]:
    """Each module's names and each class's members, as they follow `aptjax.`."""
    for module in (aptjax, aptjax.datasets, aptjax.plots, aptjax.properties):
        for own in module.__all__:
            name = f"{module.__name__}.{own}".removeprefix("aptjax.")
            yield name
            yield from (f"{name}.{member}" for member in members(getattr(module, own)))


def members(cls: Any) -> list[str]:
    """A class's public attributes and then its methods; none for anything else."""
    if not inspect.isclass(cls) or issubclass(cls, BaseException):
        return []
    if issubclass(cls, enum.Enum):
        return list(cls.__members__)
    if issubclass(cls, Parameter):  # the rest of a declaration serves the search
        return [field.name for field in dataclasses.fields(Parameter)]
    bases = [base for base in cls.__mro__ if base not in (tuple, AbstractFamily)]
    names = [name for base in bases for name in (*inspect.get_annotations(base), *vars(base))]
    if issubclass(cls, AbstractFamily):
        names = ["name", "expression", "parameters", "from_unconstrained"]
    # `tree_` marks JAX's protocol for pytrees.
    public = [name for name in dict.fromkeys(names) if not name.startswith(("_", "tree_"))]
    return sorted(public, key=lambda name: _is_method(cls, name))


def help_of(*command: str) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as output:
        application.parse([*command, "--help"])
    return output.getvalue()


def pages(entry_page: str) -> dict[str, str]:
    """The text of each topic's page, in reStructuredText, by its file's stem."""
    found = {}
    for topic, cell in _ROW.findall(entry_page):
        names = _NAME.findall(cell)
        if _is_command(names[0]):
            blocks = [_literal(help_of()), *(_command(name.split()[1]) for name in names)]
        else:
            blocks = [".. currentmodule:: aptjax", *map(_entry, names)]
        found[_stem(topic)] = "\n\n".join([_heading(topic, "="), *blocks]) + "\n"
    return found


def linked(entry_page: str) -> str:
    """The entry page, with each topic and name as a link."""

    def link(name: re.Match[str]) -> str:
        if _is_command(name[1]):
            return f"[{name[0]}](#{_stem(name[1])})"
        return f"{{py:obj}}`{name[1]} <aptjax.{name[1]}>`"

    return _ROW.sub(
        lambda row: f"| [{row[1]}](reference/{_stem(row[1])}.rst) | {_NAME.sub(link, row[2])} |",
        entry_page,
    )


def _entry(name: str) -> str:
    thing = operator.attrgetter(name)(aptjax)
    if name == "__version__":
        return _directive(f"py:data:: {name}", f"The release, ``{thing!r}``.")
    if inspect.ismodule(thing):
        return f".. automodule:: aptjax.{name}\n\n.. currentmodule:: aptjax"
    if inspect.isfunction(thing):
        return f".. autofunction:: aptjax.{name}"
    if not inspect.isclass(thing):
        return _catalogue_entry(name, thing)
    if issubclass(thing, BaseException):
        return f".. autoexception:: aptjax.{name}\n   :show-inheritance:"
    # Results come from the library, so their constructors are internal.
    signature = "" if thing is aptjax.Lifetimes or issubclass(thing, Parameter) else "()"
    own = name.rpartition(".")[2]
    lines = [_directive(f"auto{_kind(thing, each)}:: {own}.{each}") for each in members(thing)]
    return _directive(f"autoclass:: aptjax.{name}{signature}", "\n\n".join(lines))


def _catalogue_entry(name: str, thing: Any) -> str:
    """A family or a generator. It is an instance, which autodoc would describe by its class."""
    signature = f"*, {', '.join(thing.parameters)}" if isinstance(thing, aptjax.Family) else "base"
    blocks = [
        _literal(textwrap.dedent(block)) if block.startswith(" ") else block
        for block in inspect.cleandoc(thing.__doc__).split("\n\n")
    ]
    return _directive(f"py:function:: {name}({signature})", "\n\n".join(blocks))


def _command(name: str) -> str:
    app = typer.Typer(add_completion=False, rich_markup_mode=None)
    app.command(name)(COMMANDS[name])
    command = typer.main.get_command(app)
    context = command.context_class(command, info_name=f"aptjax {name}")
    blocks = [
        f".. _aptjax-{name}:",
        _heading(f"aptjax {name}", "-"),
        f".. program:: aptjax {name}",
        _literal(command.get_usage(context)),
    ]
    for block in inspect.cleandoc(command.help or "").split("\n\n"):
        lead, _, example = block.partition(": aptjax ")
        if block.startswith("\b"):  # Typer's mark for lines that must not be rewrapped
            blocks.append(_literal(textwrap.dedent(block.removeprefix("\b\n"))))
        else:
            blocks += [f"{lead}:", _literal(f"aptjax {example}")] if example else [_escaped(block)]
    for parameter in command.params:
        if record := parameter.get_help_record(context):
            flags, text = record
            # Sphinx takes no bracket before an argument's name.
            flags = flags if flags.startswith("-") else flags.strip("[]{}")
            blocks.append(_directive(f"option:: {flags.removesuffix(' <str>')}", _escaped(text)))
    return "\n\n".join(blocks)


def _kind(cls: type, name: str) -> str:
    if _is_method(cls, name):
        return "method"
    return "property" if hasattr(inspect.getattr_static(cls, name, None), "fget") else "attribute"


def _is_method(cls: type, name: str) -> bool:
    return inspect.isfunction(getattr(cls, name, None))


def _is_command(name: str) -> bool:
    return name.startswith("aptjax ")


def _stem(topic: str) -> str:
    return topic.lower().replace(" ", "-")


def _heading(text: str, rule: str) -> str:
    return f"{text}\n{rule * len(text)}"


def _directive(head: str, body: str = "") -> str:
    return f".. {head}\n\n{textwrap.indent(body, '   ')}"


def _literal(text: str) -> str:
    return _directive("code-block:: text", text)


def _escaped(text: str) -> str:
    """Plain help as reStructuredText, with its flags as code."""
    text = re.sub(r"[\\*`|_]", r"\\\g<0>", text)
    return re.sub(r"(?<!\S)--[a-z-]+", r"``\g<0>``", text)

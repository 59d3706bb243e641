"""`aptjax families`."""

from aptjax.cli import console
from aptjax.cli.commands import FamiliesOptions
from aptjax.report.descriptions import list_families


def run(options: FamiliesOptions) -> None:
    console.show(list_families(), options.format, options.table)

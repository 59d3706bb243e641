"""`aptjax families`."""

from aptjax.cli import console
from aptjax.cli.options import Format, FormatOption, TableOption
from aptjax.report.descriptions import list_families


def families(format: FormatOption = Format.table, table: TableOption = None) -> None:
    """List the families and generators, with their parameters and formulas."""
    console.show(list_families(), format, table)

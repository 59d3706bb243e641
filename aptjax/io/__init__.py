"""Read lifetimes from a file as people really save it.

A file passes through these modules in turn. Each raises `DataError` where it cannot be sure,
and adds a note for whatever it assumes or skips.

    source, workbook   bytes to lines of text, or to a sheet's rows
    dialect            lines to rows of cells
    locating, pasted   rows to columns under their `heading`, or to one run of numbers
    roles              which column is the time, the status and so on, by `vocabulary`
    observations       columns to checked arrays, through `numbers` and `codes`
    totals             no total or average is left among the times
"""

from aptjax.io.reader import Reading, read, read_table

__all__ = ["Reading", "read", "read_table"]

"""Read lifetimes from a file as people really save it.

A file passes through these modules in turn. Each raises `DataError` where it cannot be sure,
and adds a note for whatever it assumes or skips.

    source, workbook   bytes to lines of text, or to a sheet's rows; `frames` straight to columns
    dialect            lines to rows of cells
    locating, pasted   rows to columns under their `heading`, or to one run of numbers
    layouts, pairs     which column or two hold the lifetimes, by the names in `vocabulary`
    roles              which hold the status, the counts and so on
    observations       columns to checked arrays, through `numbers`, `dates` and `codes`
    causes             which rows name a cause of failure, by `cause_words`; for Python too
    covariates         the columns that the caller names so, to numbers or factors
    totals, formulas   no total, and no formula without a result, is left among the data

Where a file can be meant in several ways, `choice` holds the one rule for all of them.
"""

from aptjax.io.reader import Reading, read, read_table

__all__ = ["Reading", "read", "read_table"]

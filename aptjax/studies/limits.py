"""How large a study may be. docs/limits.md states these."""

MAX_FILE_BYTES = 5_000_000
MAX_MANIFEST_BYTES = 200_000_000
MAX_TRUTHS = 10_000
MAX_CELLS = 100_000
"""Truths times sizes. Each has a folder, and entries in the manifest."""
MAX_FITS = 10_000_000_000


def check_count(count: int, limit: int, what: str, remedy: str = "Split it into several.") -> None:
    """Refuse a study that is past one of the limits."""
    if count > limit:
        raise ValueError(f"The study is too large: the limit is {limit:,} {what}. {remedy}")


def check_cells(truths: int, sizes: int) -> None:
    check_count(truths, MAX_TRUTHS, "truths", "Give fewer values, or split it into several.")
    remedy = "Give fewer sizes, or split it into several."
    check_count(truths * sizes, MAX_CELLS, "pairs of a truth and a sample size", remedy)

"""The published tables and figures of five papers, recomputed and compared.

`published/` holds each paper's printed numbers and designs as data, which `paper` reads. `tables`
and `figures` compute ours on a `Bench`, `agreement` judges each pair, and `reproduction` runs it.
"""

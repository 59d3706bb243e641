"""The published tables and figures of five papers, recomputed and compared.

`published/` holds each paper's printed numbers and designs as data, which `paper` reads.
`table_kinds` and `figure_kinds` compute ours, from the fits and studies that a `Bench` keeps.
`agreement` compares each pair of numbers, and `reproduction` runs the whole.
"""

"""The published data sets that come with aptjax.

>>> import aptjax as apt
>>> mice = apt.datasets.load("hoel")
>>> len(mice), mice.credit
(77, 'Hoel (1972)')
"""

from aptjax.data.datasets import Dataset, load, names

__all__ = ["Dataset", "load", "names"]

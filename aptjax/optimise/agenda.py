"""The rows of a search's agenda. An array cannot grow, so each start that may arise has its own."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from aptjax.optimise.scan import DIPS

PROMISING = 0.02
"""An end or an optimum that is this share of the scale above the best is not followed up."""
# Starts all over the box: this many for each scanned coordinate. Their pattern overhangs the box by
# this factor, so that some lie on its faces.
_SPREAD, _OVERHANG = 8, 1.3
_SPOTS = DIPS + 2


class Layout(NamedTuple):
    """The rows hold, in order:

    - the start of each scan;
    - the *base*, which is the lowest point from which the first round scanned;
    - each scan's dips and ends;
    - the caller's `given` other starts;
    - the *spread*, which is starts all over the box.
    """

    scanned: tuple[bool, ...]
    given: int

    @property
    def scans(self) -> int:
        return sum(self.scanned)

    @property
    def can_be_lost(self) -> bool:
        """With one scanned coordinate, its scan goes everywhere."""
        return self.scans > 1

    @property
    def base(self) -> int:
        return self.scans

    def first_spot(self, scan: Any) -> Any:
        return self.base + 1 + _SPOTS * scan

    @property
    def first_given(self) -> int:
        return self.first_spot(self.scans)

    @property
    def first_spread(self) -> int:
        return self.first_given + self.given

    @property
    def rows(self) -> int:
        return self.first_spread + _SPREAD * self.scans * self.can_be_lost

    @property
    def held(self) -> np.ndarray:
        """For each row, marks the coordinate along which it starts a scan."""
        return np.pad(self._axes, [(0, self.rows - self.scans), (0, 0)])

    @property
    def found_by(self) -> np.ndarray:
        """For each row, marks the coordinate whose scan puts a start there."""
        around = self.first_spot(0), self.rows - self.first_given
        return np.pad(self._axes.repeat(_SPOTS, 0), [around, (0, 0)])

    @property
    def allowance(self) -> np.ndarray:
        """For each row, how far above the best optimum its start is still descended from."""
        spots = ([np.inf] * DIPS + [PROMISING] * 2) * self.scans
        return np.array(
            [np.inf] * self.scans + [0, *spots] + [np.inf] * (self.rows - self.first_given)
        )

    @property
    def spread(self) -> np.ndarray:
        """Halton's points in the unit box."""
        numbers = np.arange(1, 1 + self.rows - self.first_spread)
        primes = (p for p in itertools.count(2) if all(p % q for q in range(2, p)))
        points = np.zeros((len(numbers), len(self.scanned)))
        for position, base in zip(np.flatnonzero(self.scanned), primes, strict=False):
            powers = base ** np.arange(8)[:, None]
            points[:, position] = (numbers // powers % base / (base * powers)).sum(0)
        return np.clip(0.5 + _OVERHANG * (points - 0.5), 0, 1)

    @property
    def _axes(self) -> np.ndarray:
        return np.eye(len(self.scanned), dtype=bool)[list(self.scanned)]

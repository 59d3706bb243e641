"""Ticks whose labels have room. Importing this module loads matplotlib."""

from typing import Any

from matplotlib.ticker import MaxNLocator

_DIGIT_EMS = 0.64
_GAP = 1.2  # in digits
_MOST_BINS = 9


class RoomyLocator(MaxNLocator):
    """For a linear x axis: the usual round ticks, but fewer where their labels are long."""

    def __init__(self, *, integer: bool = False) -> None:
        steps = [1, 2, 5, 10] if integer else [1, 2, 2.5, 5, 10]
        super().__init__(steps=steps, integer=integer, min_n_ticks=1 if integer else 2)

    def tick_values(self, vmin: float, vmax: float) -> Any:
        axis: Any = self.axis
        points = 72 * axis.axes.bbox.width / axis.figure.dpi
        room = points / (_DIGIT_EMS * axis.get_major_ticks(1)[0].label1.get_fontsize())
        for bins in range(_MOST_BINS, 0, -1):
            self.set_params(nbins=bins)
            ticks = super().tick_values(vmin, vmax)
            longest = max(map(len, axis.get_major_formatter().format_ticks(ticks)), default=0)
            if len(ticks) < 2 or room * (ticks[1] - ticks[0]) >= (longest + _GAP) * abs(
                vmax - vmin
            ):
                break
        return ticks

"""A figure whose axes are made before there is anything to plot, which is half of the work."""

from collections import defaultdict
from typing import Any

from matplotlib.figure import Figure

_TICKS = 9  # on each axis; more are made when needed


class StockedFigure(Figure):
    """`add_axes` takes from the stock, if that has axes with the same options."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._stock: dict[frozenset, list] = defaultdict(list)

    def stock(self, count: int, **options: Any) -> None:
        for _ in range(count):
            axes = super().add_axes((0, 0, 1, 1), **options)
            for letter in "xyz" if axes.name == "3d" else "xy":
                getattr(axes, f"{letter}axis").get_major_ticks(_TICKS)
            self.delaxes(axes)
            self._stock[frozenset(options.items())].append(axes)

    def add_axes(self, place: Any, **options: Any) -> Any:  # type: ignore[override]
        if not (ready := self._stock[frozenset(options.items())]):
            return super().add_axes(place, **options)
        axes = ready.pop()
        axes.set_position(place)
        return super().add_axes(axes)

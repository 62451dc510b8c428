"""The text over a frame: title, time, error, legend and the robots' names."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import groupby

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from bulletswarm.arrays import Floats, Ints
from bulletswarm.viz import fonts, style
from bulletswarm.viz.playback import Moment
from bulletswarm.viz.render.camera import Shot
from bulletswarm.viz.render.canvas import Canvas

_INK, _MUTED, _BAD, _LEADER = map(style.rgb, (style.INK, style.MUTED, style.BAD, style.LEADER))
_HALO = style.rgb("#f6f9fc")
_SMALLEST = (200, 120)  # pixels; a smaller picture gets no text
_NAME_AREA = 0.035  # share of the picture that names may cover


@lru_cache(maxsize=16)
def _font(path: str, size: int) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(path, size)


def _runs(text: str, size: int, bold: bool) -> list[tuple[str, ImageFont.FreeTypeFont]]:
    """The text in pieces of one font each, as Pillow has no fallback of its own."""
    runs = groupby(text, lambda letter: fonts.font_for(letter, bold) or fonts.usual_font(bold))
    return [("".join(letters), _font(path, size)) for path, letters in runs]


def _length(text: str, size: int, bold: bool = False) -> float:
    return sum(font.getlength(run) for run, font in _runs(text, size, bold))


@lru_cache(maxsize=256)
def _mask(text: str, size: int, bold: bool = False, halo: bool = False) -> Ints:
    """Coverage in 0..255. Every mask of one size has the same height and baseline."""
    edge, ascent = 2, _font(fonts.usual_font(bold), size).getmetrics()[0]
    width, height = int(_length(text, size, bold)) + 1, int(1.25 * size)
    image, left = Image.new("L", (width + 2 * edge, height + 2 * edge)), float(edge)
    for run, font in _runs(text, size, bold):
        place, stroke = (left, edge + ascent), edge if halo else 0
        ImageDraw.Draw(image).text(place, run, 255, font, anchor="ls", stroke_width=stroke)
        left += font.getlength(run)
    return np.array(image)


class Captions:
    def __init__(self, canvas: Canvas, title: str, subtitle: str) -> None:
        self._canvas = canvas
        self._height, self._width = canvas.pixels.shape[:2]
        self._shown = self._width >= _SMALLEST[0] and self._height >= _SMALLEST[1]
        unit = canvas.unit
        self._large, self._small = max(round(23 * unit), 13), max(round(15 * unit), 10)
        self._margin = round(22 * unit)
        room = self._width - 2 * self._margin - _length("  000.00 s", self._large)
        self._title = _fitted(title, room, self._large, bold=True)
        room = self._width - 2 * self._margin - 9 * self._small
        self._subtitle = _fitted(subtitle, room, self._small, bold=False)
        self._name_size = max(round(13 * unit), 9)
        self._names: list[str] = []
        self._warned = False

    def set_names(self, names: Sequence[str]) -> None:
        """One for each robot. They are left out if they would bury the swarm."""
        self._names = [style.one_line(name, 20) for name in names] if len(names) <= 64 else []
        area = sum(_mask(name, self._name_size).size for name in self._names)
        if area > _NAME_AREA * self._width * self._height:
            self._names = []
        letters = "".join([self._title, self._subtitle, *self._names])
        if self._shown and not self._warned and not all(map(fonts.font_for, letters)):
            self._warned = True
            fonts.warn_of_boxes()

    def draw(self, moment: Moment, shot: Shot, anchors: Floats) -> None:
        """`anchors` (N, 2) are the pixels just above the robots."""
        if not self._shown:
            return
        for name, (x, y) in zip(self._names, anchors, strict=False):
            if 0 <= x < self._width and 0 <= y < self._height:
                self._write(name, x, y - 1.5 * self._name_size, self._name_size, _INK, 0.5)
        left, right, top = self._margin, self._width - self._margin, 0.8 * self._margin
        self._write(self._title, left, top, self._large, _INK, bold=True)
        self._write(f"{moment.time:.2f} s", right, top, self._large, _INK, 1)
        top += 1.35 * self._large
        self._write(self._subtitle, left, top, self._small, _MUTED)
        self._write(moment.phase, left, top + 1.45 * self._small, self._small, _INK)
        collisions, failed = len(moment.contacts), int((~moment.mesh.active).sum())
        notes = [(f"error {style.format_length(moment.error)}", _INK)]
        notes = [] if np.isnan(moment.error) else notes  # no shape is being held
        if collisions:
            notes.append((f"{collisions} collision{'s' * (collisions > 1)}", _BAD))
        if failed:
            notes.append((f"{failed} failed", _BAD))
        for row, (note, color) in enumerate(notes):
            self._write(note, right, top + 1.45 * self._small * row, self._small, color, 1)
        self._draw_footer(shot, len(moment.mesh.elements) > 0, bool(moment.mesh.leaders))

    def _draw_footer(self, shot: Shot, has_mesh: bool, has_leaders: bool) -> None:
        size = max(round(0.88 * self._small), 9)
        top = self._height - 0.7 * self._margin - 1.4 * size
        limit, x = f"{style.STRAIN_RANGE:.0%}", float(self._margin)
        if has_mesh:
            x = self._write(f"strain  −{limit}", x, top, size, _MUTED)
            bar = style.strain_colors(np.linspace(-1, 1, 7 * size) * style.STRAIN_RANGE)
            mask = np.full((size // 2, len(bar)), 255, np.uint8)
            self._canvas.stamp(mask, round(x + size / 3), round(top + 2 + 0.35 * size), bar)
            x = self._write(f"+{limit}", x + len(bar) + 2 * size / 3, top, size, _MUTED)
        if has_leaders:
            x = self._write("◯", x + size, top, size, _LEADER, bold=True)
            x = self._write("leader", x, top, size, _MUTED)
        factor = f"×{shot.enlargement:.1f}"
        robots = "robots to scale" if factor == "×1.0" else f"robots drawn {factor}"
        right = self._width - self._margin
        for note in (f"{robots}  ·  grid {shot.grid:g} m", robots):
            if x + size + _mask(note, size).shape[1] < right:
                self._write(note, right, top, size, _MUTED, 1)
                return
        self._write(robots, right, top - 1.4 * size, size, _MUTED, 1)

    def _write(
        self, text: str, x: float, top: float, size: int, color: Floats, align: float = 0,
        bold: bool = False,
    ) -> float:  # fmt: skip
        """Write from x (`align` 0), about it (0.5) or up to it (1). Returns the right edge."""
        mask = _mask(text, size, bold)
        left = round(x - align * mask.shape[1])
        self._canvas.stamp(_mask(text, size, bold, halo=True), left, round(top), _HALO, 0.7)
        self._canvas.stamp(mask, left, round(top), color)
        return left + mask.shape[1]


def _fitted(text: str, room: float, size: int, bold: bool) -> str:
    for limit in range(120, 1, -1):
        line = style.one_line(text, limit)
        if _length(line, size, bold) <= room:
            return line
    return ""

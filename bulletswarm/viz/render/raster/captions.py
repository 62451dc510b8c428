"""The text over a frame: title, phase, clock, error, legend and the robots' names."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import groupby

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import maximum_filter

from bulletswarm.core.arrays import Floats, Ints
from bulletswarm.core.lengths import format_length
from bulletswarm.viz import fonts, style
from bulletswarm.viz.playback import Moment
from bulletswarm.viz.render.camera.camera import Shot
from bulletswarm.viz.render.looks import Look
from bulletswarm.viz.render.raster.canvas import Canvas

PHASES = {
    "takeoff": "taking off", "form": "forming", "move": "moving", "hold": "holding",
    "navigate": "navigating", "land": "landing",
}  # fmt: skip
_SMALLEST = (280, 150)  # pixels; a smaller picture gets no text but the clock
_EDGE = 2  # pixels of halo round the letters
_NAME_AREA = 0.035  # share of the picture that names may cover


@lru_cache(maxsize=16)
def _font(path: str, size: int) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(path, size)


def _runs(text: str, size: int, bold: bool) -> list[tuple[str, ImageFont.FreeTypeFont]]:
    """Split a text into pieces of one font each, as Pillow has no fallback of its own."""
    runs = groupby(text, lambda letter: fonts.font_for(letter, bold) or fonts.usual_font(bold))
    return [("".join(letters), _font(path, size)) for path, letters in runs]


def _length(text: str, size: int, bold: bool = False) -> float:
    return sum(font.getlength(run) for run, font in _runs(text, size, bold))


@lru_cache(maxsize=256)
def _mask(text: str, size: int, bold: bool = False, halo: bool = False) -> Ints:
    """The coverage of a text, in 0..255. All masks of one size share a height and a baseline."""
    if halo:  # far quicker than FreeType's strokes, which matters for the clock in every frame
        return maximum_filter(_mask(text, size, bold, False), 2 * _EDGE + 1)
    runs = _runs(text, size, bold)
    ascent = _runs(" ", size, bold)[0][1].getmetrics()[0]
    lefts = _EDGE + np.cumsum([0, *(font.getlength(run) for run, font in runs)])
    image = Image.new("L", (int(lefts[-1]) + 1 + _EDGE, int(1.25 * size) + 2 * _EDGE))
    for (run, font), left in zip(runs, lefts, strict=False):
        ImageDraw.Draw(image).text((left, _EDGE + ascent), run, 255, font, anchor="ls")
    return np.array(image)


@lru_cache(maxsize=32)
def _badge(height: int, width: int) -> Ints:
    """The coverage of a rectangle with round corners."""
    fine = 4
    image = Image.new("L", (fine * width, fine * height))
    ImageDraw.Draw(image).rounded_rectangle((0, 0, *image.size), fine * height // 4, 255)
    return np.array(image.reduce(fine))


class Captions:
    """Writes the text over each frame of one canvas."""

    def __init__(self, canvas: Canvas, title: str, subtitle: str, look: Look) -> None:
        self._canvas = canvas
        self._look = look
        self._height, self._width = canvas.pixels.shape[:2]
        self._shown = self._width >= _SMALLEST[0] and self._height >= _SMALLEST[1]
        unit = canvas.unit
        # Text shrinks more slowly than the picture, so that a small GIF can still be read.
        scale = min(max(unit, unit**0.7), self._width / 640, self._height / 400)
        self._large = max(round(26 * scale), 13)
        self._small = max(round(17 * scale), 10)
        self._margin = round(22 * unit)
        room = self._width - 2 * self._margin - _length("  000.00 s", self._large)
        self._title = _fitted(title, room, self._large, bold=True)
        room = self._width - 2 * self._margin - 9 * self._small
        self._subtitle = _fitted(subtitle, room, self._small, bold=False)
        self._name_size = max(round(13 * unit), 9)
        self._names: list[str] = []
        self._warned = False

    def set_names(self, names: Sequence[str]) -> None:
        """Set the robots' names. They are left out if they would bury the swarm."""
        self._names = [style.one_line(name, 20) for name in names] if len(names) <= 64 else []
        area = sum(_mask(name, self._name_size).size for name in self._names)
        if area > _NAME_AREA * self._width * self._height:
            self._names = []
        letters = "".join([self._title, self._subtitle, *self._names])
        if self._shown and not self._warned and not all(map(fonts.font_for, letters)):
            self._warned = True
            fonts.warn_of_boxes()

    def draw(self, moment: Moment, shot: Shot, anchors: Floats, speed: float, pushed: bool) -> None:
        """Write a frame's text. `anchors` (N, 2) are the pixels just above the robots."""
        look = self._look
        line = 1.45 * self._small
        left = self._margin
        right = self._width - self._margin
        top = 0.8 * self._margin
        if not self._shown:  # the clock may fit
            if self._width >= 80 and self._height >= 45:
                self._write(f"{moment.time:.1f} s", self._width - 2, 1, 10, look.ink, 1)
                self._draw_speed(speed, self._width - 4, 17, 9)
            return
        for name, (x, y) in zip(self._names, anchors, strict=False):
            if 0 <= x < self._width and 0 <= y < self._height:
                self._write(name, x, y - 1.5 * self._name_size, self._name_size, look.ink, 0.5)
        self._write(self._title, left, top, self._large, look.ink, bold=True)
        self._write(f"{moment.time:.2f} s", right, top, self._large, look.ink, 1)
        top += 1.35 * self._large
        self._write(self._subtitle, left, top, self._small, look.muted)
        phase = "pushed" if pushed else PHASES.get(moment.phase, style.one_line(moment.phase, 20))
        size = round(1.2 * self._small)
        color = look.push if pushed else look.ink
        self._write(phase, left, top + 1.1 * line, size, color, bold=pushed)
        collisions = len(moment.contacts)
        failed = int((~moment.mesh.active).sum())
        notes = [(f"error {format_length(moment.error, caption=True)}", look.ink)]
        notes = [] if np.isnan(moment.error) else notes  # no shape is being held
        if collisions:
            notes.append((f"{collisions} collision{'s' if collisions > 1 else ''}", look.bad))
        if failed:
            notes.append((f"{failed} failed", look.bad))
        for row, (note, color) in enumerate(notes):
            self._write(note, right, top + line * row, self._small, color, 1)
        self._draw_speed(speed, right - 2, top + line * (max(len(notes), 1) + 0.25), size)
        has_leaders = bool(moment.leaders) and not look.glows
        self._draw_footer(shot, len(moment.mesh.elements) > 0, has_leaders)

    def _draw_speed(self, speed: float, right: float, top: float, size: int) -> None:
        """Draw a badge with the film's speed, unless that is real time."""
        if abs(speed - 1) < 0.005:
            return
        number = f"{speed:.0f}" if speed >= 10 else f"{speed:.2g}"
        number = f"{speed:.2f}" if number == "1" else number
        text = _mask(f" {'▶▶' if speed > 1 else 'slow'} ×{number} ", size, bold=True)
        left = round(right - text.shape[1])
        self._canvas.stamp(_badge(*text.shape), left, round(top), self._look.ink)
        self._canvas.stamp(text, left, round(top), self._look.sky)

    def _draw_footer(self, shot: Shot, has_mesh: bool, has_leaders: bool) -> None:
        look = self._look
        size = max(round(0.88 * self._small), 9)
        top = self._height - 0.7 * self._margin - 1.4 * size
        limit = f"{style.STRAIN_RANGE:.0%}"
        x = float(self._margin)
        if has_mesh:
            x = self._write(f"strain  −{limit}", x, top, size, look.muted)
            bar = look.strain_colors(np.linspace(-1, 1, 7 * size) * style.STRAIN_RANGE)
            mask = np.full((size // 2, len(bar)), 255, np.uint8)
            if look.dashes:
                mask[:, : len(bar) // 2] *= np.arange(len(bar) // 2) % size < 0.7 * size
            self._canvas.stamp(mask, round(x + size / 3), round(top + 2 + 0.35 * size), bar)
            x = self._write(f"+{limit}", x + len(bar) + 2 * size / 3, top, size, look.muted)
        if has_leaders:
            x = self._write("◯", x + size, top, size, look.leader, bold=True)
            x = self._write("leader", x, top, size, look.muted)
        factor = f"×{shot.enlargement:.1f}"
        robots = "robots to scale" if factor == "×1.0" else f"robots drawn {factor}"
        right = self._width - self._margin
        for note in (f"{robots}  ·  grid {shot.grid:g} m", robots):
            if x + size + _mask(note, size).shape[1] < right:
                self._write(note, right, top, size, look.muted, 1)
                return
        self._write(robots, right, top - 1.4 * size, size, look.muted, 1)

    def _write(
        self, text: str, x: float, top: float, size: int, color: Floats, align: float = 0,
        bold: bool = False,
    ) -> float:  # fmt: skip
        """Write from x (`align` 0), about it (0.5) or up to it (1). Returns the right edge."""
        mask = _mask(text, size, bold, False)
        left = round(x - align * mask.shape[1])
        halo = _mask(text, size, bold, halo=True)
        self._canvas.stamp(halo, left, round(top), self._look.sky, 0.7)
        self._canvas.stamp(mask, left, round(top), color)
        return left + mask.shape[1]


def _fitted(text: str, room: float, size: int, bold: bool) -> str:
    """Cut a text until it fits in `room` pixels."""
    for limit in range(120, 1, -1):
        line = style.one_line(text, limit)
        if _length(line, size, bold) <= room:
            return line
    return ""

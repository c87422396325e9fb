"""A drawing surface with smooth edges, and a window to show it in."""

import functools
from collections.abc import Sequence
from typing import Any

from PIL import Image, ImageDraw, ImageFont

from v2x_gym._errors import require

Point = tuple[float, float]
_FINER = 2
"""Pillow draws no smooth lines, so everything is drawn this much larger and then shrunk."""


@functools.cache
def _font(size: float) -> Any:
    return ImageFont.load_default(size * _FINER)


class Canvas:
    """A white picture, measured in pixels from its top left."""

    def __init__(self, width: int, height: int) -> None:
        self._image = Image.new("RGB", (width * _FINER, height * _FINER), "white")
        self._draw = ImageDraw.Draw(self._image)

    def box(self, x: float, y: float, width: float, height: float, color: str) -> None:
        """A filled rectangle."""
        if width > 0:
            self._draw.rectangle([_FINER * v for v in (x, y, x + width, y + height)], color)

    def line(self, points: Sequence[Point], color: str, width: float = 1.0) -> None:
        """A line through points."""
        self._draw.line([(_FINER * x, _FINER * y) for x, y in points], color, round(_FINER * width))

    def shape(self, points: Sequence[Point], color: str, outline: str | None = None) -> None:
        """A filled polygon."""
        self._draw.polygon([(_FINER * x, _FINER * y) for x, y in points], color, outline, _FINER)

    def text(
        self,
        x: float,
        y: float,
        words: str,
        color: str = "#222222",
        size: float = 11,
        anchor: str = "lm",
    ) -> float:
        """Write one line, and return its width. `anchor` is Pillow's."""
        words = " ".join(words.split())
        self._draw.text((_FINER * x, _FINER * y), words, color, _font(size), anchor)
        return self._draw.textlength(words, _font(size)) / _FINER

    def image(self, large: bool = False) -> Image.Image:
        """The finished picture. A large one is for a page that shrinks it itself."""
        return self._image if large else self._image.reduce(_FINER)


class Window:
    """Shows pictures on the screen at a steady rate."""

    def __init__(self, size: tuple[int, int], per_second: int) -> None:
        self._pygame, self._per_second = require("pygame", "window"), per_second
        self._pygame.display.init()
        self._pygame.display.set_caption("v2x-gym")
        self._screen, self._clock = self._pygame.display.set_mode(size), self._pygame.time.Clock()

    def show(self, image: Image.Image) -> None:
        """Replace the picture."""
        self._screen.blit(self._pygame.image.frombuffer(image.tobytes(), image.size, "RGB"), (0, 0))
        self._pygame.event.pump()
        self._pygame.display.flip()
        self._clock.tick(self._per_second)

    def close(self) -> None:
        """Close the window."""
        self._pygame.display.quit()

"""A 128 × 64 OLED on I²C, through luma.oled, as five lines of 21 characters."""

import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from rich.cells import cell_len

from hal.i2c import parse_i2c

WIDTH, HEIGHT = 128, 64
COLUMNS, ROWS = 21, 4
"""Below the heading."""
CELL_WIDTH, CELL_HEIGHT = 6, 13
FULL, EMPTY = "█", "░"
"""The two halves of a progress bar."""
CHIPS = ("ssd1306", "ssd1309", "sh1106")
DEFAULT_FONT = "DejaVuSansMono.ttf"
_NO_OPERATION = 0xE3
_PLAINER = str.maketrans({"…": "~", "Ω": "", "’": "'", "–": "-"})


@dataclass(frozen=True)
class Page:
    heading: str
    lines: tuple[str, ...]
    alert: bool = False
    """The heading is dark on light."""
    number: int = 0
    count: int = 1


def parse_display(text: str) -> tuple[str, str, int]:
    return parse_i2c(text, CHIPS, 0x3C)


def open_display(text: str) -> Any:
    """A luma device. Its errors are luma's own, and OSError."""
    from luma.core.interface.serial import i2c
    from luma.oled import device

    chip, bus, address = parse_display(text)
    link = i2c(port=bus, address=address)
    try:
        link.command(_NO_OPERATION)  # luma never lets go of a device, so none is made until the chip answers
        return getattr(device, chip)(link, width=WIDTH, height=HEIGHT)
    except BaseException:
        link.cleanup()
        raise


class Painter:
    """Draws pages. Without the font it falls back on Pillow's own, which has Latin-1 only."""

    def __init__(self, font: str = DEFAULT_FONT) -> None:
        from PIL import ImageFont

        self._font: Any
        try:
            self._font, self.has_font = ImageFont.truetype(font, 10), True
        except OSError:
            self._font, self.has_font = ImageFont.load_default_imagefont(), False
        self._glyph = lru_cache(1024)(self._draw_glyph)

    def paint(self, page: Page) -> Any:
        from PIL import Image

        image = Image.new("1", (WIDTH, HEIGHT))
        image.paste(255, (0, 0 if page.alert else CELL_HEIGHT - 1, WIDTH, CELL_HEIGHT))
        for row, line in enumerate((page.heading, *page.lines)):
            ink, x = 0 if page.alert and row == 0 else 255, 0
            for char in line:
                image.paste(ink, (x, row * CELL_HEIGHT - (row == 0)), self._glyph(char))
                x += CELL_WIDTH * cell_len(char)
        if page.count > 1:  # a scroll bar
            step = (HEIGHT - CELL_HEIGHT - 1) / page.count
            top, bottom = (CELL_HEIGHT + 1 + round(step * n) for n in (page.number, page.number + 1))
            image.paste(255, (WIDTH - 1, top, WIDTH, bottom))
        return image

    def _draw_glyph(self, char: str) -> Any:
        from PIL import Image, ImageDraw

        glyph = Image.new("1", (2 * CELL_WIDTH, CELL_HEIGHT))
        draw = ImageDraw.Draw(glyph)
        if char in (FULL, EMPTY):
            draw.rectangle((0, 3 if char == FULL else 9, CELL_WIDTH - 2, 9), fill=1)
        elif self.has_font:
            draw.text((0, 10), char, fill=1, font=self._font, anchor="ls")
        else:
            plain = char if ord(char) < 256 else unicodedata.normalize("NFKD", char.translate(_PLAINER))[:1]
            draw.text((0, 1), plain.encode("latin-1", "replace").decode("latin-1"), fill=1, font=self._font)
        return glyph

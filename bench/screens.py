"""A picture of every page of the display, as luma's dummy device gets it. It checks a translation too."""

from pathlib import Path

from luma.core.device import dummy
from PIL import Image, ImageDraw

from bench.storage import OUT
from bench.usage import command_line
from device.panel.screens import pages
from device.panel.texts import Texts
from hal.display import DEFAULT_FONT, HEIGHT, WIDTH, Painter
from tests.support.screens import every_status

ACROSS, MARGIN, ZOOM = 7, 7, 2


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--texts", type=Path)
    parser.add_argument("--font", default=DEFAULT_FONT)
    arguments = parser.parse_args()
    texts, painter, device = Texts(arguments.texts), Painter(arguments.font), dummy(mode="1")
    found = [(name, page) for name, status in every_status().items() for page in pages(status, texts)]
    step_x, step_y = ZOOM * WIDTH + MARGIN, ZOOM * HEIGHT + 3 * MARGIN
    sheet = Image.new("L", (ACROSS * step_x, -(-len(found) // ACROSS) * step_y), 200)
    for index, (name, page) in enumerate(found):
        x, y = index % ACROSS * step_x, index // ACROSS * step_y
        device.display(painter.paint(page))
        ImageDraw.Draw(sheet).text((x, y + MARGIN), name)
        sheet.paste(device.image.resize((ZOOM * WIDTH, ZOOM * HEIGHT)), (x, y + 3 * MARGIN))
    OUT.mkdir(exist_ok=True)
    sheet.save(OUT / "screens.png")
    print(f"{len(found)} pages in {OUT / 'screens.png'}. Texts: {texts.trouble or 'complete'}")


if __name__ == "__main__":
    main()

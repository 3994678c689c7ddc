"""Make docs/img/review.png from the demonstration: `python -m bench.server.screenshot`."""

from itertools import chain
from pathlib import Path

from PIL import Image

from bench.usage import command_line
from tests.support.browser import Browser
from tests.support.server_rig import ServerProcess, scratch
from workstation.archive.layout import Archive
from workstation.server.demo import USER, run_demo
from workstation.server.users import Users, new_password

PICTURE = Path(__file__).parents[2] / "docs" / "img" / "review.png"


def main() -> None:
    command_line(__doc__).parse_args()
    with scratch() as folder:
        run_demo(folder / "demo", 0, lambda _: None, keep_serving=False)
        archive = Archive(folder / "demo" / "archive")
        Users(archive).set_password(USER, password := new_password())
        with ServerProcess(archive) as server, Browser() as browser:
            browser.get(f"{server.url}/recordings?q=DEMO-0002")
            browser.sign_in(USER, password)
            browser.follow(".row-link")
            browser.photograph(folder / "page.png", height=1068)
        PICTURE.parent.mkdir(exist_ok=True)
        with Image.open(folder / "page.png") as page:
            # The octree's palette would merge the page's pale greys, so the commonest colours join it.
            picture = page.convert("RGB")
            commonest = [colour for _, colour in sorted(picture.getcolors(1 << 24), reverse=True)[:16]]
            palette = picture.quantize(240, Image.Quantize.FASTOCTREE)
            palette.putpalette([*palette.getpalette()[: 3 * 240], *chain(*commonest)])
            picture.quantize(palette=palette, dither=Image.Dither.NONE).save(PICTURE, optimize=True)
    print(f"{PICTURE}: {PICTURE.stat().st_size // 1000} kB")


if __name__ == "__main__":
    main()

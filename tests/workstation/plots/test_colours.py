from pathlib import Path

import workstation
from workstation.plots import EAR_COLOURS


def test_plots_and_pages_give_each_ear_the_same_colour():
    style = (Path(workstation.__file__).parent / "server" / "static" / "style.css").read_text()
    assert [ear for ear in ("left", "right") if f"--{ear}: {EAR_COLOURS[ear]};" not in style] == []

"""Pictures for files. They need the `lab` extra, and use no global plotting state."""

from pathlib import Path

from matplotlib.figure import Figure

from device.common.atomic import atomic_file

EAR_COLOURS = {"right": "#c62828", "left": "#1558c0"}
"""Red for right and blue for left, as in audiology. The review pages use the same two."""


def save(figure: Figure, path: Path) -> None:
    with atomic_file(path) as file:
        figure.savefig(file, format=path.suffix.lower()[1:], dpi=100)

"""From the name of a source to a rig. The one place that chooses between routes."""

from typing import TYPE_CHECKING

from hal.errors import SourceError
from hal.interface import Rig

if TYPE_CHECKING:
    from hal.sim.world import World

_FORMS = "hackeeg:PORT, alsa:DEVICE, iio:DEVICE, sim:normal or sim:deaf"


def open_rig(source: str, *, seed: int | None = None, fast: bool = False, wire: bool = True) -> Rig:
    """Connect to `KIND:TARGET`, which may end in `?option=value&...`.

    The keywords concern simulations only. `fast` lets one outrun real time. With `wire` its samples pass
    through the HackEEG emulator and the real driver; without, they are handed over directly.
    """
    kind, target, options = split_source(source)
    if kind == "hackeeg":
        from hal.hackeeg.route import open_hackeeg

        return open_hackeeg(target, options)
    if kind == "alsa":
        from hal.alsa.route import open_alsa

        return open_alsa(target, options)
    if kind == "iio":
        from hal.iio.route import open_iio

        return open_iio(target, options)

    world = simulated_world(source, seed)
    if wire:
        from hal.sim.emulators.hackeeg import emulated_amplifier

        amplifier = emulated_amplifier(world, fast=fast, seed=seed)
        return Rig(source, amplifier, world.sound, simulated=True, earphones=world.earphones)
    from hal.sim.direct import DirectAmplifier

    return Rig(
        source, DirectAmplifier(world, fast=fast), world.sound, simulated=True, earphones=world.earphones
    )


def simulated_world(source: str, seed: int | None = None) -> "World":
    """The world behind `open_rig(source, seed=seed)`. Its `baby` holds the drawn truth."""
    kind, target, options = split_source(source)
    if kind != "sim":
        raise SourceError(f"{source!r} is not a simulation: use sim:normal or sim:deaf")
    from hal.sim.options import parse_options
    from hal.sim.world import World

    return World(parse_options(target, options), seed)


def split_source(source: str) -> tuple[str, str, dict[str, str]]:
    """Kind, target and options. Nothing is unescaped, so a path stands as it is typed."""
    name, _, query = source.partition("?")
    kind, _, target = name.partition(":")
    if kind not in ("hackeeg", "alsa", "iio", "sim") or not target or "\0" in source:
        raise SourceError(f"no source {source!r}: use {_FORMS}")
    options: dict[str, str] = {}
    for item in filter(None, query.split("&")):
        key, _, value = item.partition("=")
        if not value:
            raise SourceError(f"source option {item!r} must have the form NAME=VALUE")
        if key in options:
            raise SourceError(f"source option {key!r} is given twice")
        options[key] = value
    return kind, target, options

"""From the name of a source to a rig. The one place that chooses between routes."""

from typing import TYPE_CHECKING

from hal.interface import Amplifier, Rig
from hal.options import split_source

if TYPE_CHECKING:
    from hal.sim.world import World

__all__ = ["open_rig", "simulated_world", "split_source"]


def open_rig(
    source: str, *, seed: int | None = None, fast: bool = False, wire: bool = True, card: str | None = None
) -> Rig:
    """Connect to `KIND:TARGET`, which may end in `?option=value&...`.

    `card` is the sound card to prefer where the source names none, or gives only its number. The other
    keywords concern simulations. `fast` lets one outrun real time. With `wire` its samples pass through the
    HackEEG emulator and the real driver; without, they are handed over directly.
    """
    kind, target, options = split_source(source)
    if kind == "sim":
        return _open_simulation(source, seed, fast, wire)
    # Each route is imported only when it is chosen, since some load numba or PortAudio.
    if kind == "alsa":
        from hal.alsa.route import open_alsa as open_route
    elif kind == "iio":
        from hal.iio.route import open_iio as open_route
    elif options.get("sound", "").startswith("socket:"):
        from hal.sim.emulators.standalone import open_standalone as open_route
    else:
        from hal.hackeeg.route import open_hackeeg as open_route
    query = "&".join(f"{name}={text}" for name, text in options.items())
    return open_route(f"{kind}:{target}?{query}" if query else f"{kind}:{target}", target, options, card)


def _open_simulation(source: str, seed: int | None, fast: bool, wire: bool) -> Rig:
    world = simulated_world(source, seed)
    amplifier: Amplifier
    if wire:
        from hal.sim.emulators.hackeeg import emulated_amplifier

        amplifier = emulated_amplifier(world, fast=fast, seed=seed)
    else:
        from hal.sim.direct import DirectAmplifier

        amplifier = DirectAmplifier(world, fast=fast)
    return Rig(source, amplifier, world.sound, simulated=True, earphones=world.earphones)


def simulated_world(source: str, seed: int | None = None) -> "World":
    """The world behind `open_rig(source, seed=seed)`. Its `baby` holds the drawn truth."""
    from hal.sim.options import parse_options
    from hal.sim.world import World

    return World(parse_options(source), seed)

"""The parameters of `denoise`, and which method takes which."""

from dataclasses import dataclass
from typing import Any

from wavefive_base.errors import InputError
from workstation.option_names import option

_COMMON = ("band", "reject")
_TRACKING = ("profile", "wave_v")
_TAKES = {
    "nlm": ("strength", "patch", "search", "sigma", "threads", *_TRACKING),
    "afw": (),
    "cstd": ("algorithm", "scheme", "scales", "wavelet", "modulation"),
    "atrous": ("mask", "scales", "each", *_TRACKING),
    "diffusion": ("edge", "steps", "time_step", "average", *_TRACKING),
    "wavelet": ("rule", "scales", "wavelet"),
}
METHODS = tuple(_TAKES)


@dataclass(frozen=True, kw_only=True)
class DenoiseSettings:
    """Each field is the flag of the same name. None leaves the method its default."""

    band: tuple[float, float] | None = None
    """Band-pass each sweep first, Hz."""
    reject: float | None = None
    """Leave out sweeps that stray further than this from their mean, µV."""
    strength: float | None = None
    patch: int | tuple[int, int] | None = None
    search: int | tuple[int, int] | None = None
    sigma: tuple[float, float] | None = None
    threads: int | None = None
    algorithm: str | None = None
    scheme: int | None = None
    modulation: float | None = None
    """The rows are consecutive epochs of a response at this rate, Hz: apply the steady-state filter."""
    scales: int | None = None
    wavelet: str | None = None
    rule: str | None = None
    mask: str | None = None
    each: bool | None = None
    """Enhance every sweep, not the average."""
    edge: float | None = None
    steps: int | None = None
    time_step: float | None = None
    average: bool | None = None
    """Diffuse the average, not the image."""
    profile: str | None = None
    wave_v: float | None = None
    """Follow the peak near this latency, ms, without asking whether there is a response."""

    def given(self, *names: str) -> dict[str, Any]:
        """Those of the named fields (of all, if none is named) that are set."""
        values = {name: getattr(self, name) for name in names or vars(self)}
        return {name: value for name, value in values.items() if value is not None and value is not False}

    def check(self, method: str) -> None:
        """Refuse a parameter that would be ignored."""
        if not isinstance(method, str) or method not in METHODS:
            raise InputError(f"no method {method!r}: choose one of {', '.join(METHODS)}")
        for name in self.given():
            if name not in _COMMON + _TAKES[method]:
                takers = " or ".join(other for other in METHODS if name in _TAKES[other])
                raise InputError(f"{option(name)} belongs to {option('method')} {takers}, not {method}")
        if self.given(*_TRACKING) and not self.makes_image(method):
            advice = f"add {option('each')}, or drop {option('average')}"
            raise InputError(f"wave V is followed only in a sweep image: {advice}")

    def makes_image(self, method: str) -> bool:
        return method == "nlm" or bool(self.each) or (method == "diffusion" and not self.average)

    def needs_rate(self, method: str) -> bool:
        return method in ("afw", "atrous") or bool(self.given("band", "modulation", *_TRACKING))

"""From impedances to which lead to fix."""

from dataclasses import dataclass

from device.service.settings import Limits
from hal.interface import Impedance

OPEN_KOHM = 200.0
LEADS = ("forehead", "nape")


@dataclass(frozen=True)
class Contact:
    impedance: Impedance
    poor: tuple[str, ...]
    """The leads to fix."""
    advice: str

    def readings(self) -> str:
        z = self.impedance
        named = {"forehead": z.positive_ohm, "nape": z.negative_ohm, "pair": z.pair_ohm}
        known = [f"{name} {_kohm(ohm / 1000)}" for name, ohm in named.items() if ohm is not None]
        return ", ".join(known) or "not measured"


def judge(impedance: Impedance, limits: Limits) -> Contact:
    limit = limits.electrode_kohm
    ohms = zip(LEADS, (impedance.positive_ohm, impedance.negative_ohm), strict=True)
    kohm = {lead: ohm / 1000 for lead, ohm in ohms if ohm is not None}
    # "not <=" so that a reading of NaN counts as poor.
    if high := [lead for lead, value in kohm.items() if not value <= limit]:
        return Contact(impedance, tuple(high), " ".join(_too_high(lead, kohm[lead], limit) for lead in high))
    if len(kohm) == 2:
        better, worse = sorted(kohm, key=kohm.__getitem__)
        if (excess := kohm[worse] - kohm[better]) > limits.imbalance_kohm:
            advice = (
                f"The {worse} electrode reads {excess:.1f} kOhm more than the {better} "
                f"(limit {limits.imbalance_kohm:g}). Clean the skin there and reattach it."
            )
            return Contact(impedance, (worse,), advice)
    elif impedance.pair_ohm is None:
        return Contact(impedance, (), "This amplifier cannot measure impedance: check the electrodes by eye.")
    elif not impedance.pair_ohm / 1000 <= 2 * limit:
        advice = (
            f"The two electrodes together read {_kohm(impedance.pair_ohm / 1000)} (limit {2 * limit:g}), "
            "and this amplifier cannot tell which is at fault. Check both."
        )
        return Contact(impedance, LEADS, advice)
    return Contact(impedance, (), "Contact is good.")


def _too_high(lead: str, kohm: float, limit: float) -> str:
    if kohm < OPEN_KOHM:
        return f"The {lead} electrode reads {_kohm(kohm)} (limit {limit:g}). Clean the skin and reattach it."
    return f"The {lead} electrode is off. Check its clip and its lead."


def _kohm(kohm: float) -> str:
    return f"{kohm:.1f} kOhm" if kohm < OPEN_KOHM else "open"

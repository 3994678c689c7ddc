"""From a fitted population to a protocol file."""

import json
import math
from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np

from device.recording.prior import LEAST_SHIPPED_SHARE, LearntFamily, LearntPrior, Maturing
from device.recording.protocol import Protocol
from workstation.learning.fit import Fit
from workstation.learning.summary import ADAPTATIONS, Baby

_HEADING = "# Written by `wavefive-lab learn`. Edit nothing, or its report no longer describes it."
_A_LINE = 12


def learn_prior(babies: list[Baby], *, simulated: bool) -> LearntPrior | None:
    """None if the babies have no response in common that the shipped prior lacks."""
    fit = Fit(babies)
    if (population := fit.population()) is None:
        return None
    shares = population.shares[-len(population.kinds) :]
    families = tuple(
        LearntFamily(
            share=round(max(float(share / shares.sum()), 1e-3), 3),
            latency_ms=round(min(max(kind.latency_ms, 5), 15), 2),
            latency_sd_ms=round(kind.latency_sd_ms, 2),
            stretch_sd=round(kind.stretch_sd, 3),
            size_uv=round(math.exp(kind.size), 3),
            size_sd=round(kind.size_sd, 2),
            rest=round(kind.rest, 3),
            recovery_ms=ADAPTATIONS[kind.adaptation].recovery_ms,
            lateness_ms=ADAPTATIONS[kind.adaptation].lateness_ms,
            shape=tuple((np.round(kind.shape, 3) + 0.0).tolist()),
        )
        for kind, share in zip(population.kinds, shares, strict=True)
    )
    maturing = None
    if fit.ages:
        maturing = Maturing(
            mean_weeks=round(fit.ages[0], 1),
            sd_weeks=round(min(fit.ages[1], 7), 1),
            latency_ms_per_week=round(float(population.slopes[0]), 3),
            log_size_per_week=round(float(population.slopes[1]), 3),
        )
    same_family, same_shape = fit.alikeness(population)
    unexplained = 1 - float(shares.sum() / population.shares[1:].sum())
    return LearntPrior(
        simulated=simulated,
        babies=len(babies),
        shipped_share=round(min(max(unexplained, LEAST_SHIPPED_SHARE), 0.9), 2),
        same_family=same_family,
        same_shape=same_shape,
        maturing=maturing,
        families=families,
    )


def as_toml(protocol: Protocol) -> bytes:
    return "\n".join([_HEADING, *_lines(msgspec.to_builtins(protocol), ""), ""]).encode()


def _lines(table: dict[str, Any], place: str) -> Iterator[str]:
    """JSON spells numbers, truth and printable text as TOML does. A table's own keys must come first."""
    inner: list[str] = []
    for key, value in table.items():
        if isinstance(value, dict):
            inner += ["", f"[{place}{key}]", *_lines(value, f"{place}{key}.")]
        elif isinstance(value, tuple | list) and isinstance(value[0], dict):
            inner += [line for one in value for line in ("", f"[[{place}{key}]]", *_lines(one, ""))]
        elif isinstance(value, tuple | list):
            rows = (value[first : first + _A_LINE] for first in range(0, len(value), _A_LINE))
            yield from (f"{key} = [", *(f"    {', '.join(map(str, row))}," for row in rows), "]")
        elif value is not None:
            yield f"{key} = {json.dumps(value, ensure_ascii=False)}"
    yield from inner

"""How far under the last level with a response may the true threshold lie?"""

import numpy as np
from scipy import optimize

from dsp.types import Floats

CHI_SQUARED = 4.0
"""A threshold is ruled out if it fits this much worse than the best."""
SIZE_VARIES_BY = 0.1
FURTHEST_DB = 40


def lowest_threshold_db(
    levels_db: Floats, sizes_uv: Floats, errors_uv: Floats, found_db: float
) -> float | None:
    """The lowest threshold under `found_db` that the measured sizes allow; None if they set no limit.

    A response is nothing below its threshold. From there it may start with a step, and grows in a straight
    line or a little faster. Faint levels say little, so noise widens the answer.
    """
    errors_uv = np.hypot(errors_uv, SIZE_VARIES_BY * sizes_uv)
    tried_db = found_db - np.arange(FURTHEST_DB + 1.0)
    misfits = []
    for threshold_db in tried_db:
        above_db = np.maximum(levels_db - threshold_db, 0)
        growth = np.array([levels_db >= threshold_db, above_db, above_db**1.5]) / errors_uv
        misfits.append(optimize.nnls(growth.T, sizes_uv / errors_uv)[1] ** 2)
    scatter = max(1.0, min(misfits) / max(len(levels_db) - 2, 1))
    allowed = np.array(misfits) <= min(misfits) + CHI_SQUARED * scatter
    return None if allowed[-1] else float(tried_db[allowed].min())

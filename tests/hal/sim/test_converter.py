import numpy as np
import pytest

from hal.sim.converter import colour, look_up, mix, quantise
from tests.support.twins.sim import colour_twin, look_up_twin, mix_twin, quantise_twin


@pytest.mark.parametrize("n", [3, 37, 4096])
def test_the_small_kernels_match_their_twins(n):
    rng = np.random.default_rng(n)
    a, b = rng.standard_normal((2, n), np.float32)
    coloured = np.empty(n - 2, np.float32)
    colour(coloured, a, b[:3])
    np.testing.assert_allclose(coloured, colour_twin(a, b[:3]), atol=1e-5)
    table, bits = rng.standard_normal(4096, np.float32), rng.integers(0, 1 << 16, n, np.uint16)
    for kernel, twin, dtype, arguments in (
        (look_up, look_up_twin, np.float32, (table, bits)),
        (mix, mix_twin, np.float32, (a, b, b[:2])),
        (quantise, quantise_twin, np.int32, (a, 0.0223, 63)),
    ):
        ours, theirs = np.empty((2, n), dtype)
        kernel(ours, *arguments)
        twin(theirs, *arguments)
        assert np.array_equal(ours, theirs)

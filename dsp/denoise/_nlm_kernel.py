"""The inner loops of nonlocal means, on one tile, in float32 vectors.

The tile is cut into strips one vector wide. For each search offset the kernel walks down a strip:
squared difference, the Gaussian across sweeps (its window held in registers), the Gaussian along time (by
shuffling with what the strip to the left found), exponential, sums. Each weight serves both of its pixels.
These are three short loops, since one long chain of dependent instructions leaves the processor waiting.

numba has no vector type, and its automatic vectoriser cannot keep a sliding window in registers, so the few
operations needed are written here as portable LLVM instructions. That leans on numba's internals, so
`_nlm_plain` stands by. Taps come as tuples, so each filter is unrolled for its length.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils, config
from numba.extending import intrinsic, models, overload, register_model

from dsp.denoise._nlm_plain import Singles, Taps
from wavefive_base.kernels import kernel


def _register_lanes() -> int:
    """Any width gives the same answer. This is the one that fills the target processor's registers."""
    features = config.CPU_FEATURES
    if features is None:
        try:
            features = binding.get_host_cpu_features().flatten()
        except RuntimeError:
            features = ""
    return 16 if "+avx512f" in features else 8 if "+avx" in features else 4


LANES = _register_lanes()
_FLOATS, _INTS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(ir.IntType(32), LANES)
_EXP2_SERIES = (0.009570102, 0.05591786, 0.24024744, 0.69312182, 0.99999925)  # on [-1/2, 1/2], to 4e-6
_LOWEST_EXPONENT = -60.0  # smaller weights count for nothing, and subnormal products are very slow
_ROUNDER = 1.5 * 2**23  # adding it leaves the nearest whole number in the low bits
_FUSE = ("contract",)


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__(f"float32x{LANES}")


_VECTOR = _Vector()


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _arithmetic(operation: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(_typing: Any, _a: Any, _b: Any) -> Any:
        return _VECTOR(_VECTOR, _VECTOR), lambda _c, ll, _s, args: getattr(ll, instruction)(
            *args, flags=_FUSE
        )

    overload(operation)(lambda a, b: (lambda a, b: apply(a, b)) if a == b == _VECTOR else None)


_arithmetic(operator.add, "fadd")
_arithmetic(operator.sub, "fsub")
_arithmetic(operator.mul, "fmul")


def _constant(value: float) -> Any:
    return ir.Constant(_FLOATS, [float(np.float32(value))] * LANES)


def _address(context: Any, ll: Any, signature: Any, args: Any) -> Any:
    """Of the vector at args[0][args[1]]. Nothing is checked."""
    data = context.make_array(signature.args[0])(context, ll, args[0]).data
    return ll.bitcast(ll.gep(data, [args[1]]), _FLOATS.as_pointer())


def _symmetric_filter(ll: Any, taps: Any, values: list[Any]) -> Any:
    def tap(k: int) -> Any:
        one = ll.insert_element(_constant(0), ll.extract_value(taps, k), ir.IntType(32)(0))
        return ll.shuffle_vector(one, one, ir.Constant(_INTS, [0] * LANES))

    half = len(values) // 2
    total = ll.fmul(tap(half), values[half], flags=_FUSE)
    for k in range(half):
        total = ll.fadd(total, ll.fmul(tap(k), ll.fadd(values[k], values[-1 - k]), flags=_FUSE), flags=_FUSE)
    return total


@intrinsic
def _load(_typing: Any, array: Any, _at: Any) -> Any:
    return _VECTOR(array, types.intp), lambda c, ll, s, args: ll.load(_address(c, ll, s, args), align=4)


@intrinsic
def _store(_typing: Any, array: Any, _at: Any, _value: Any) -> Any:
    def generate(context: Any, ll: Any, signature: Any, args: Any) -> None:
        ll.store(args[2], _address(context, ll, signature, args), align=4)

    return types.void(array, types.intp, _VECTOR), generate


@intrinsic
def _zeros_like(_typing: Any, taps: Any) -> Any:
    """A tuple of one zero vector for each tap."""
    window = types.UniTuple(_VECTOR, len(taps))
    return window(taps), lambda c, ll, _s, _args: c.make_tuple(ll, window, [_constant(0)] * len(taps))


@intrinsic
def _filter_down(_typing: Any, taps: Any, window: Any) -> Any:
    def generate(_context: Any, ll: Any, _signature: Any, args: Any) -> Any:
        return _symmetric_filter(ll, args[0], cgutils.unpack_tuple(ll, args[1]))

    return _VECTOR(taps, window), generate


@intrinsic
def _filter_along(_typing: Any, history: Any, _at: Any, taps: Any, _newest: Any) -> Any:
    """Filter across lanes, ending at `newest`. The vectors to its left are in `history`, which it joins."""
    behind = -(-(len(taps) - 1) // LANES)

    def generate(context: Any, ll: Any, signature: Any, args: Any) -> Any:
        first = _address(context, ll, signature, args)
        places = [ll.gep(first, [ir.IntType(32)(k)]) for k in range(behind)]
        row = [*(ll.load(place, align=4) for place in places), args[3], args[3]]
        for place, vector in zip(places, row[1:], strict=False):
            ll.store(vector, place, align=4)
        starts = (divmod(behind * LANES - back, LANES) for back in range(len(taps)))
        shifted = [
            ll.shuffle_vector(row[k], row[k + 1], ir.Constant(_INTS, list(range(lane, lane + LANES))))
            for k, lane in starts
        ]
        return _symmetric_filter(ll, args[2], shifted)

    return _VECTOR(history, types.intp, taps, _VECTOR), generate


@intrinsic
def _exp2(_typing: Any, _x: Any) -> Any:
    """2 to the power x, for x <= 0."""

    def generate(_context: Any, ll: Any, _signature: Any, args: Any) -> Any:
        lowest, rounder = _constant(_LOWEST_EXPONENT), _constant(_ROUNDER)
        x = ll.select(ll.fcmp_ordered(">", args[0], lowest), args[0], lowest)
        whole = ll.fadd(x, rounder)
        fraction, series = ll.fsub(x, ll.fsub(whole, rounder)), _constant(_EXP2_SERIES[0])
        for term in _EXP2_SERIES[1:]:
            series = ll.fadd(ll.fmul(series, fraction, flags=_FUSE), _constant(term), flags=_FUSE)
        exponent = ll.shl(ll.bitcast(whole, _INTS), ir.Constant(_INTS, [23] * LANES))
        return ll.bitcast(ll.add(ll.bitcast(series, _INTS), exponent), _FLOATS)

    return _VECTOR(_VECTOR), generate


@kernel()
def _aligned_zeros(size: int) -> Singles:
    spare = np.zeros(size + 16, np.float32)
    return spare[(64 - np.intp(spare.ctypes.data) % 64) % 64 // 4 :][:size]


@kernel(error_model="numpy")
def nlm_kernel(
    tile: Singles,
    rows: tuple[int, int, int, int],
    columns: tuple[int, int],
    reach: tuple[int, int],
    across: Taps,
    along: Taps,
) -> Singles:
    """Each pixel's weighted mean. The arguments are those of `plain_kernel`."""
    top, first, end, bottom = rows
    height, stride = tile.shape
    pixels, sums, totals = tile.ravel(), _aligned_zeros(tile.size), _aligned_zeros(tile.size)
    half_down, half_along = len(across) // 2, len(along) // 2
    behind = -(-2 * half_along // LANES) * LANES
    history = _aligned_zeros((reach[0] + 1) * height * behind)
    # Sum and total weight for each row of the strip, then for each row of its partner.
    strip = _aligned_zeros(height * 4 * LANES)
    column = _aligned_zeros(height * LANES)
    # Aligned copies of the strip, then of its partner: as they lie, and at the leading edge of the patch.
    level, leading = _aligned_zeros(height * 2 * LANES), _aligned_zeros(height * 2 * LANES)
    zero = _zeros_like(along)[0]
    # A vector cannot stop at the image's edge. Added to the exponent, this leaves no weight beyond it.
    penalty = np.full(stride, -1e30, np.float32)
    penalty[columns[0] : columns[1]] = 0

    for right in range(-reach[1], reach[1] + 1):
        for x in range(columns[0] - behind, columns[1], LANES):
            outside = _load(penalty, x) + _load(penalty, x + right)
            for y in range(height):
                for k in range(2):
                    _store(level, (k * height + y) * LANES, _load(pixels, y * stride + x + k * right))
                    _store(
                        leading,
                        (k * height + y) * LANES,
                        _load(pixels, y * stride + x + k * right + half_along),
                    )
            for down in range(0 if right > 0 else 1, reach[0] + 1):
                shift = (height + down) * LANES
                start, stop = max(top, first - down), min(end, bottom - down)
                if start >= stop:
                    continue
                window = _zeros_like(across)
                ahead = (start - half_down) * LANES
                for _ in range(2 * half_down):
                    difference = _load(leading, ahead) - _load(leading, ahead + shift)
                    window = window[1:] + (difference * difference,)  # noqa: RUF005
                    ahead += LANES
                for y in range(start, stop):
                    difference = _load(leading, ahead) - _load(leading, ahead + shift)
                    window = window[1:] + (difference * difference,)  # noqa: RUF005
                    ahead += LANES
                    _store(column, y * LANES, _filter_down(across, window))
                for y in range(start, stop):
                    distance = _filter_along(
                        history, (down * height + y) * behind, along, _load(column, y * LANES)
                    )
                    _store(column, y * LANES, distance + outside)
                for y in range(start, stop):
                    weight = _exp2(_load(column, y * LANES))
                    here, own, other = y * LANES, y * 2 * LANES, (height + y + down) * 2 * LANES
                    _store(strip, own, _load(strip, own) + weight * _load(level, here + shift))
                    _store(strip, own + LANES, _load(strip, own + LANES) + weight)
                    _store(strip, other, _load(strip, other) + weight * _load(level, here))
                    _store(strip, other + LANES, _load(strip, other + LANES) + weight)
            for side in range(2):
                for y in range(first, end):
                    here, own = y * stride + x + side * right, (side * height + y) * 2 * LANES
                    _store(sums, here, _load(sums, here) + _load(strip, own))
                    _store(totals, here, _load(totals, here) + _load(strip, own + LANES))
                    _store(strip, own, zero)
                    _store(strip, own + LANES, zero)
    for i in range(len(sums)):
        sums[i] = (sums[i] + pixels[i]) / (totals[i] + np.float32(1))
    return sums.reshape(height, stride)

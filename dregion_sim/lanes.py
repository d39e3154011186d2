"""Short vectors for kernels: 16 single or 8 double numbers, which every operation takes at once.

The compiler keeps them in SIMD registers, as many as the processor needs, where it would leave a
short loop scalar. They have ``+ - * / < >``, `abs` and the functions below, and a plain number
stands for itself in every lane. Each function is defined by numpy; the decorator above it gives
the same in machine code. Places count through a contiguous array, and are not checked.
"""

import math
import operator
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from dregion_sim.arrays import Array

Lanes = Any
SINGLES, DOUBLES = 16, 8

_F = TypeVar("_F", bound=Callable[..., Any])
_LINE_BYTES = 64
_INT = ir.IntType(32)
_BIAS, _FRACTION_BITS = 127, 23  # of an IEEE 754 single


class _Lanes(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"lanes_{count}_{dtype}")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        one = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(one, kind.count))


_SINGLE, _DOUBLE = types.float32, types.float64
_SINGLES, _DOUBLES = _Lanes(_SINGLE, SINGLES), _Lanes(_DOUBLE, DOUBLES)


def _among(*kinds: Any) -> Any:
    """Return the type of the lanes among some numbers, if they have just one."""
    found = {kind for kind in kinds if not isinstance(kind, types.Number)}
    return found.pop() if len(found) == 1 and isinstance(next(iter(found)), _Lanes) else None


def _flat(array: Any, result: Any, *dtypes: Any) -> Any:
    """Return the type of a result, if the array is contiguous and holds one of these types."""
    fits = isinstance(array, types.Array) and array.layout == "C" and array.dtype in dtypes
    return result if fits else None


class _Code:
    """Writes the machine code of one operation."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self.context, self.b, self.result = context, builder, signature.return_type
        self.kinds, self.values = signature.args, values

    def number(self, i: int, dtype: Any = types.intp) -> Any:
        return self.context.cast(self.b, self.values[i], self.kinds[i], dtype)

    def operands(self, first: int = 0) -> list[Any]:
        """Return the arguments from `first` on, with each plain number in every lane."""
        kind = _among(*self.kinds[first:])
        return [
            self.values[i] if self.kinds[i] == kind else self.filled(i, kind)
            for i in range(first, len(self.kinds))
        ]

    def filled(self, i: int, kind: _Lanes) -> Any:
        number = self.number(i, kind.dtype)
        one = self.b.insert_element(ir.VectorType(number.type, 1)(ir.Undefined), number, _INT(0))
        return self.shuffled(one, one, [0] * kind.count)

    def shuffled(self, first: Any, second: Any, order: Iterable[int]) -> Any:
        lanes = list(order)
        return self.b.shuffle_vector(first, second, ir.VectorType(_INT, len(lanes))(lanes))

    def address(self) -> Any:
        """Return that of the place, which is the second argument, in the array."""
        array = self.context.make_array(self.kinds[0])(self.context, self.b, self.values[0])
        return self.b.gep(array.data, [self.number(1)])

    def call(self, name: str) -> Any:
        (x,), kind = self.values, self.result
        name = f"llvm.{name}.v{kind.count}f{kind.dtype.bitwidth}"
        shape = ir.FunctionType(x.type, [x.type])
        return self.b.call(cgutils.get_or_insert_function(self.b.module, shape, name), [x])


def _compiled(
    typer: Callable[..., Any], write: Callable[[_Code], Any], *forms: Any
) -> Callable[[_F], _F]:
    """Give a function its type and its machine code, for some `forms` of its arguments or all."""

    def register(function: _F) -> _F:
        type_callable(function)(lambda _: typer)
        for form in forms or [[types.VarArg(types.Any)]]:
            lower_builtin(function, *form)(lambda *given: write(_Code(*given)))
        return function

    return register


def _load(c: _Code) -> Any:
    b, count = c.b, c.result.count
    kind = ir.VectorType(c.context.get_value_type(c.kinds[0].dtype), count)
    slot = cgutils.alloca_once(b, kind)
    left = c.number(2) if len(c.values) > 2 else cgutils.intp_t(count)
    with b.if_else(b.icmp_signed(">=", left, left.type(count)), likely=True) as (whole, part):
        with whole:
            b.store(b.load(b.bitcast(c.address(), kind.as_pointer()), align=4), slot)
        with part, cgutils.for_range(b, left.type(count)) as loop:
            last, lane = b.sub(left, left.type(1)), loop.index
            at = b.gep(c.address(), [b.select(b.icmp_signed("<", lane, last), lane, last)])
            b.store(b.load(at), b.gep(b.bitcast(slot, at.type), [lane]))
    same = c.kinds[0].dtype == c.result.dtype
    return b.load(slot) if same else b.fpext(b.load(slot), c.context.get_value_type(c.result))


def _store(c: _Code) -> Any:
    b, x, count = c.b, c.values[2], cgutils.intp_t(c.kinds[2].count)
    left = c.number(3) if len(c.values) > 3 else count
    with b.if_else(b.icmp_signed(">=", left, count), likely=True) as (whole, part):
        with whole:
            b.store(x, b.bitcast(c.address(), x.type.as_pointer()), align=4)
        with part, cgutils.for_range(b, left) as loop:
            b.store(b.extract_element(x, loop.index), b.gep(c.address(), [loop.index]))
    return c.context.get_dummy_value()


def _fours(c: _Code) -> Any:
    b, start, offsets = c.b, c.address(), _whole(c, c.values[2])
    four = ir.VectorType(ir.FloatType(), 4).as_pointer()
    places = (b.gep(start, [b.extract_element(offsets, _INT(i))]) for i in range(SINGLES))
    parts = [b.load(b.bitcast(at, four), align=4) for at in places]
    while len(parts) > 2:
        pairs = zip(parts[::2], parts[1::2], strict=True)
        parts = [c.shuffled(x, y, range(2 * x.type.count)) for x, y in pairs]
    found = [c.shuffled(parts[0], parts[1], range(i, 4 * SINGLES, 4)) for i in range(4)]
    return c.context.make_tuple(b, c.result, found)


def _whole(c: _Code, x: Any) -> Any:
    return c.b.fptosi(x, ir.VectorType(_INT, x.type.count))


def _ints(value: int) -> Any:
    return ir.VectorType(_INT, SINGLES)([value] * SINGLES)


def _power_of_two(c: _Code) -> Any:
    (x,) = c.values
    return c.b.bitcast(c.b.shl(c.b.add(_whole(c, x), _ints(_BIAS)), _ints(_FRACTION_BITS)), x.type)


def _exponent(c: _Code) -> Any:
    (x,) = c.values
    biased = c.b.lshr(c.b.bitcast(x, _ints(0).type), _ints(_FRACTION_BITS))
    return c.b.sitofp(c.b.sub(biased, _ints(_BIAS)), x.type)


def _choice(comparison: str) -> Callable[[_Code], Any]:
    def write(c: _Code) -> Any:
        first, second = c.operands()
        return c.b.select(c.b.fcmp_ordered(comparison, second, first), second, first)

    return write


def _some(c: _Code) -> Any:
    bits = c.b.bitcast(c.values[0], ir.IntType(c.kinds[0].count))
    return c.b.icmp_unsigned("!=", bits, bits.type(0))


def _greatest(c: _Code) -> Any:
    (x,), count = c.values, c.kinds[0].count
    for shift in (count >> n for n in range(1, count.bit_length())):
        other = c.shuffled(x, x, (lane ^ shift for lane in range(count)))
        x = c.b.select(c.b.fcmp_ordered(">", other, x), other, x)
    return c.b.extract_element(x, _INT(0))


def _arithmetic(name: str) -> Callable[[_Code], Any]:
    return lambda c: getattr(c.b, name)(*c.operands(), flags=["contract"])


def _pair(a: Any, b: Any) -> Any:
    return _among(a, b)


def _same(x: Any) -> Any:
    return _among(x)


def _single(x: Any) -> Any:
    return x if x == _SINGLES else None


def _truth(a: Any, b: Any) -> Any:
    return (kind := _among(a, b)) and _Lanes(types.boolean, kind.count)


_PAIRS = (_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)
for _python, _llvm in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _name in (_python, f"i{_python}"):
        _compiled(_pair, _arithmetic(_llvm), *_PAIRS)(getattr(operator, _name))
_compiled(_truth, lambda c: c.b.fcmp_ordered("<", *c.operands()), *_PAIRS)(operator.lt)
_compiled(_truth, lambda c: c.b.fcmp_ordered(">", *c.operands()), *_PAIRS)(operator.gt)
_compiled(_same, lambda c: c.b.fneg(c.values[0]), [_Lanes])(operator.neg)
_compiled(_same, lambda c: c.call("fabs"), [_Lanes])(abs)


@_compiled(lambda array, at: _flat(array, _SINGLES, _SINGLE), _load)
def singles(array: Array, at: int) -> Lanes:
    """Return 16 numbers of an array of singles, from a place on."""
    return array.ravel()[at : at + SINGLES].copy()


@_compiled(lambda array, at, left=None: _flat(array, _DOUBLES, _SINGLE, _DOUBLE), _load)
def doubles(array: Array, at: int, left: int = DOUBLES) -> Lanes:
    """Return 8 numbers as doubles. If fewer are `left` in a row, its last one is repeated."""
    return array.ravel()[at + np.minimum(np.arange(DOUBLES), left - 1)].astype(float)


@_compiled(lambda array, at, x, left=None: _flat(array, types.none, x.dtype), _store)
def store(array: Array, at: int, x: Lanes, left: int = SINGLES) -> None:
    """Put lanes into an array from a place on, but no more than are `left` in its row."""
    kept = x[: max(left, 0)]
    array.ravel()[at : at + kept.size] = kept


@_compiled(lambda array, at, offsets: _flat(array, types.UniTuple(_SINGLES, 4), _SINGLE), _fours)
def fours(array: Array, at: int, offsets: Lanes) -> tuple[Lanes, ...]:
    """Return the singles at whole `offsets` from a place, and at the three places after those."""
    return tuple(array.ravel()[at + i + offsets.astype(int)] for i in range(4))


@_compiled(lambda like, number: _among(like), lambda c: c.filled(1, c.result))
def filled(like: Lanes, number: float) -> Lanes:
    """Return a number in each of the lanes."""
    return np.full_like(like, number)


@_compiled(_pair, _choice(">"))
def larger(first: Lanes, second: Lanes) -> Lanes:
    """Return `first`, except where `second` is larger. So only a NaN in `first` is kept."""
    return np.where(second > first, second, first)


@_compiled(_pair, _choice("<"))
def smaller(first: Lanes, second: Lanes) -> Lanes:
    """Return `first`, except where `second` is smaller."""
    return np.where(second < first, second, first)


@_compiled(lambda true, a, b: _among(a, b), lambda c: c.b.select(c.values[0], *c.operands(1)))
def where(true: Lanes, a: Lanes, b: Lanes) -> Lanes:
    """Return `a` in the lanes where a comparison is true, and `b` in the others."""
    return np.where(true, a, b)


@_compiled(lambda true: types.boolean, _some)
def some(true: Lanes) -> bool:
    """Tell whether a comparison is true in any lane."""
    return bool(true.any())


@_compiled(lambda x: x.dtype, _greatest)
def greatest(x: Lanes) -> float:
    """Return the greatest of lanes that hold no NaN."""
    return float(x.max())


@_compiled(_same, lambda c: c.call("sqrt"))
def root(x: Lanes) -> Lanes:
    """Return the square root."""
    return np.sqrt(x)


@_compiled(_same, lambda c: c.call("floor"))
def floor(x: Lanes) -> Lanes:
    """Round down."""
    return np.floor(x)


@_compiled(_single, _power_of_two)
def power_of_two(n: Lanes) -> Lanes:
    """Return 2**n for whole singles from -127, which gives 0, to 128, which gives infinity."""
    return np.where(n > -_BIAS, np.exp2(n), 0)


@_compiled(_single, _exponent)
def exponent(x: Lanes) -> Lanes:
    """Return the whole part of log2(x), for normal singles above 0."""
    return (np.frexp(x)[1] - 1).astype(np.float32)


def zeros(shape: tuple[int, ...], dtype: Any) -> Array:
    """Return zeros that begin on a cache line, so that no lanes of theirs straddle two."""
    raw = np.zeros(math.prod(shape) * np.dtype(dtype).itemsize + _LINE_BYTES, np.uint8)
    first = -raw.ctypes.data % _LINE_BYTES
    return raw[first : first + raw.size - _LINE_BYTES].view(dtype).reshape(shape)


def padded(array: Array, multiple: int = SINGLES) -> Array:
    """Return an array as singles, with each row filled up to whole lanes by its last number."""
    count = array.shape[-1]
    found = zeros((*array.shape[:-1], count + -count % multiple), np.float32)
    found[..., :count], found[..., count:] = array, array[..., -1:]
    return found

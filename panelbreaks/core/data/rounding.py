"""The rounding error that a column came with. Variation no larger than that is not variation."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from panelbreaks.core.arrays import FloatArray, IntArray, divide
from panelbreaks.core.data import frames
from panelbreaks.core.data.formula.shifts import read_shifts
from panelbreaks.core.data.formula.spelling import header_of

#: The relative error of single precision, in which Stata saves numbers by default.
_SINGLE = 2.0**-24
#: A single-precision number is written with at most this many digits.
_MOST_DIGITS = 9
#: A coarser unit, as a share of the column's spread, is how the variable moves: a tax rate in
#: steps of 0.25 is exact.
_FINEST_STEP = 0.01
#: What is left of a column counts as rounding up to twice the error's standard deviation.
_MARGIN = 4.0
_GLANCE = 16


def entity_rounding(
    number: str, values: FloatArray, entity: IntArray, count: int, frame: pd.DataFrame | None
) -> FloatArray | None:
    """For each of ``count`` entities, the mean square that rounding alone could give a column.

    ``number`` is the column's spelling, and ``entity`` is -1 in rows outside the sample. A lag,
    a difference or a log has the error of the column of ``frame`` that it is made of. The result
    is None for whole numbers and for full precision.
    """
    shifted = read_shifts(number)
    logged = shifted.source.startswith("np.log(")
    header = header_of(shifted.source[len("np.log") :] if logged else shifted.source)
    factor = 1.0
    if frame is not None and header is not None and frames.has_column(frame, header):
        source = frames.plain_numbers(frames.column(frame, header, "The column"), copy=False)
        if source.dtype.kind != "f":
            return None
        values, factor = source.to_numpy(), sum(w**2 for w in shifted.weights.values())
    else:
        logged = False
    if not _may_be_rounded(values):
        return None
    used = (entity >= 0) & np.isfinite(values)
    values, entity = values[used], entity[used]
    errors = _errors(values, entity, count)
    if errors is None:
        return None
    if logged:
        errors = divide(errors, np.abs(values))
    squares = np.bincount(entity, np.square(errors), count)
    return divide(_MARGIN * factor * squares, np.bincount(entity, minlength=count))


def _may_be_rounded(values: FloatArray) -> bool:
    """A glance that settles most columns of full precision."""
    some = values[:: max(1, len(values) // _GLANCE)]
    some = some[np.isfinite(some) & (some != 0)]
    return _is_single(some) or _has_digits(some, _MOST_DIGITS)


def _errors(values: FloatArray, entity: IntArray, count: int) -> FloatArray | None:
    """The standard deviation of each value's rounding error."""
    size = np.abs(values)
    if (values == np.round(values)).all():
        large = size.max(initial=0.0) > 1 / _SINGLE
        return size * _SINGLE if large and _is_single(values) else None
    nonzero = values[values != 0]
    single = _is_single(values)
    if not single and not _has_digits(nonzero, _MOST_DIGITS):
        return None
    tolerance = 2 * _SINGLE if single else 1e-13
    most = 5 if single else _MOST_DIGITS  # with more, any single-precision number would pass
    units: list[FloatArray] = [np.zeros(len(values))]
    digits = _fewest(nonzero, most, lambda v, n: _has_digits(v, n, tolerance))
    if digits is not None:
        finest = _powers(nonzero).min() + 1 - digits
        decimals = _fewest(
            nonzero, max(1, int(-finest)), lambda v, n: _is_whole(v * 10.0**n, tolerance)
        )
        units.append(np.full(len(values), 10.0 ** -(decimals or -finest)))
        if digits > 3:
            units.append(np.where(values == 0, 0, 10.0 ** (_powers(values) + 1 - digits)))
    elif single:
        units.append(_binary_steps(values, entity, count)[entity])
    unit = np.max([np.where(u <= _FINEST_STEP * values.std(), u, 0) for u in units], axis=0)
    return np.maximum(size * _SINGLE, unit / np.sqrt(12))


def _fewest(values: FloatArray, most: int, holds: Callable[[FloatArray, int], bool]) -> int | None:
    """The least count from 1 to ``most`` at which all values pass a test."""
    for count in range(1, most + 1):
        if holds(values[:_GLANCE], count) and holds(values, count):
            return count
    return None


def _is_single(values: FloatArray) -> bool:
    with np.errstate(over="ignore", under="ignore"):
        return bool((values.astype(np.float32) == values).all())


def _powers(values: FloatArray) -> FloatArray:
    return np.floor(np.log10(np.abs(values).clip(1e-200)))


def _has_digits(values: FloatArray, digits: int, tolerance: float = 1e-13) -> bool:
    return _is_whole(values * 10.0 ** (digits - 1 - _powers(values)), tolerance)


def _is_whole(values: FloatArray, tolerance: float) -> bool:
    return bool((np.abs(values - np.round(values)) <= tolerance * np.abs(values)).all())


def _binary_steps(values: FloatArray, entity: IntArray, count: int) -> FloatArray:
    """The error, as a step, of a ready-made difference of larger single-precision numbers.

    Its last binary digits are zero in all of an entity's rows.
    """
    fraction, exponent = np.frexp(values)
    bits = (np.abs(fraction) * 2.0**53).astype(np.int64)
    last = np.where(bits > 0, np.ldexp((bits & -bits).astype(float), exponent - 53), np.inf)
    steps = np.full(count, np.inf)
    np.minimum.at(steps, entity, last)
    return np.where(steps < 1, np.sqrt(2) * steps, 0.0)

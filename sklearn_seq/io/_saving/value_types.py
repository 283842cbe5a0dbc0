"""The plain types that a saved file can hold, each with a way to take it apart and rebuild it."""

import datetime as dt
import inspect
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from sklearn_seq._data.frames import object_array, unwrap

_BIT_GENERATORS = ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")


# A subclass would come back as its base, so only these are matched with all their subclasses.
_OPEN_KINDS = (np.generic, pd.api.extensions.ExtensionArray, pd.Index)


class ValueType(NamedTuple):
    """How values of one type are saved: `build(*parts(value))` equals the value.

    The parts are saved in turn, so they may be of any type that can be saved.
    """

    kind: Any
    """The class, or None for scikit-learn's splitters, which share no public base class."""
    parts: Callable[[Any], Any]
    build: Callable[..., Any]


def tag_of(value: Any) -> str | None:
    """The first key of `VALUE_TYPES` that fits the value, or None if it cannot be saved."""
    for tag, (kind, _, _) in VALUE_TYPES.items():
        if type(value) is kind or (kind in _OPEN_KINDS and isinstance(value, kind)):
            return tag
    return "sklearn.splitter" if type(value) is _splitter_class(type(value).__name__) else None


def _zone(moment: Any) -> str | None:
    """The name of a time zone. Without one, the offset in the ISO text is all there is."""
    return getattr(moment.tzinfo, "key", None) or getattr(moment.tzinfo, "zone", None)


def _timestamp(text: str, unit: str, zone: str | None) -> pd.Timestamp:
    moment = pd.Timestamp(text).as_unit(unit)
    return moment.tz_convert(ZoneInfo(zone)) if zone else moment


def _datetime(text: str, zone: str | None) -> dt.datetime:
    moment = dt.datetime.fromisoformat(text)
    return moment.astimezone(ZoneInfo(zone)) if zone else moment


def _bit_generator(state: dict[str, Any]) -> np.random.BitGenerator:
    """Rebuild one of the listed generators, so that a file cannot call anything else in numpy."""
    if state["bit_generator"] not in _BIT_GENERATORS:
        raise ValueError(f"unknown bit generator {state['bit_generator']!r}")
    generator = getattr(np.random, state["bit_generator"])()
    generator.state = state
    return generator


def _random_state(state: dict[str, Any]) -> np.random.RandomState:
    generator = np.random.RandomState(_bit_generator(state))
    generator.set_state(state)
    return generator


def _frame(index: pd.Index, columns: pd.Index, *arrays: Any) -> pd.DataFrame:
    """Rebuild a frame by position, since its labels may repeat."""
    series = {j: pd.Series(array, dtype=array.dtype) for j, array in enumerate(arrays)}
    frame = pd.DataFrame(series, index=range(len(index)))
    return frame.set_axis(index).set_axis(columns, axis=1)


def _index(values: Any, name: Any) -> pd.Index:
    return pd.Index(values, dtype=values.dtype, name=name, tupleize_cols=False)


def _splitter_class(name: str) -> Any:
    """scikit-learn's cross-validation splitter of this name, or None if it has none."""
    from sklearn import model_selection

    kind = getattr(model_selection, name) if name in model_selection.__all__ else None
    return kind if hasattr(kind, "get_n_splits") else None


def _splitter_parts(splitter: Any) -> list[Any]:
    # A repeated splitter keeps the arguments of the one that it repeats in `cvargs`.
    values = vars(splitter) | getattr(splitter, "cvargs", {})
    names = inspect.signature(type(splitter)).parameters
    return [type(splitter).__name__, {name: values[name] for name in names}]


VALUE_TYPES = {
    "tuple": ValueType(tuple, list, lambda *items: items),
    "dict": ValueType(
        dict, lambda d: [list(d), list(d.values())], lambda k, v: dict(zip(k, v, strict=True))
    ),
    "set": ValueType(set, list, lambda *items: set(items)),
    "frozenset": ValueType(frozenset, list, lambda *items: frozenset(items)),
    "range": ValueType(range, lambda r: [r.start, r.stop, r.step], range),
    "float": ValueType(float, lambda x: [repr(x)], float),  # nan and the infinities
    "bytes": ValueType(bytes, lambda b: [b.hex()], bytes.fromhex),
    "decimal": ValueType(Decimal, lambda x: [str(x)], Decimal),
    "fraction": ValueType(Fraction, lambda x: x.as_integer_ratio(), Fraction),
    "date": ValueType(dt.date, lambda x: [x.isoformat()], dt.date.fromisoformat),
    "time": ValueType(dt.time, lambda x: [x.isoformat()], dt.time.fromisoformat),
    "datetime": ValueType(dt.datetime, lambda x: [x.isoformat(), _zone(x)], _datetime),
    "timedelta": ValueType(
        dt.timedelta, lambda x: [x.days, x.seconds, x.microseconds], dt.timedelta
    ),
    "numpy.scalar": ValueType(np.generic, lambda x: [np.asarray(x)], lambda array: array[()]),
    "numpy.objects": ValueType(
        np.ndarray,
        lambda array: [list(array.shape), *array.flat],
        lambda shape, *items: object_array(items).reshape(shape),
    ),
    "numpy.RandomState": ValueType(
        np.random.RandomState, lambda rng: [rng.get_state(legacy=False)], _random_state
    ),
    "numpy.Generator": ValueType(
        np.random.Generator,
        lambda rng: [rng.bit_generator.state],
        lambda state: np.random.Generator(_bit_generator(state)),
    ),
    "pandas.NA": ValueType(type(pd.NA), lambda x: [], lambda: pd.NA),
    "pandas.NaT": ValueType(type(pd.NaT), lambda x: [], lambda: pd.NaT),
    "pandas.Timestamp": ValueType(
        pd.Timestamp, lambda x: [x.isoformat(), x.unit, _zone(x)], _timestamp
    ),
    "pandas.Timedelta": ValueType(pd.Timedelta, lambda x: [x.asm8], pd.Timedelta),
    "pandas.Period": ValueType(
        pd.Period,
        lambda x: [x.ordinal, x.freqstr],
        lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    ),
    "pandas.Interval": ValueType(pd.Interval, lambda x: [x.left, x.right, x.closed], pd.Interval),
    "pandas.Categorical": ValueType(
        pd.Categorical, lambda c: [c.codes, c.categories, c.ordered], pd.Categorical.from_codes
    ),
    "pandas.array": ValueType(
        pd.api.extensions.ExtensionArray,
        lambda array: [list(array), array.dtype.name],
        lambda items, dtype: unwrap(pd.Series(items, dtype=dtype)),
    ),
    "pandas.RangeIndex": ValueType(
        pd.RangeIndex, lambda i: [range(i.start, i.stop, i.step), i.name], pd.RangeIndex.from_range
    ),
    "pandas.MultiIndex": ValueType(
        pd.MultiIndex,
        lambda i: [i.get_level_values(level) for level in range(i.nlevels)],
        lambda *levels: pd.MultiIndex.from_arrays(levels),
    ),
    "pandas.Index": ValueType(pd.Index, lambda i: [unwrap(i), i.name], _index),
    "pandas.Series": ValueType(
        pd.Series,
        lambda s: [unwrap(s), s.index, s.name],
        lambda values, index, name: pd.Series(values, index, values.dtype, name),
    ),
    "pandas.DataFrame": ValueType(
        pd.DataFrame,
        lambda f: [f.index, f.columns, *(unwrap(series) for _, series in f.items())],
        _frame,
    ),
    "sklearn.splitter": ValueType(
        None, _splitter_parts, lambda name, arguments: _splitter_class(name)(**arguments)
    ),
}

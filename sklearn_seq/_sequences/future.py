"""Lengths and covariates for sequences that do not exist yet: samples and forecasts.

Covariates that the user gives are held as a dict of values by position in `all_covariates`.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sklearn_seq._data.follow_up import NOT_ABSORBED
from sklearn_seq._data.frames import is_polars
from sklearn_seq._data.labels import MISSING, UNKNOWN
from sklearn_seq._data.sequences import as_sequences
from sklearn_seq._sequences.clocks import warn_of_held_clock
from sklearn_seq._sequences.covariates import fill_fixed
from sklearn_seq._sequences.encoding import SequenceEncoder
from sklearn_seq._sequences.rows import SequenceRows
from sklearn_seq._utils.checks import check_number, list_some
from sklearn_seq._utils.limits import check_sample_size
from sklearn_seq._utils.ragged import lengths_up_to_last, starts_of
from sklearn_seq._utils.types import Array, Ints
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import InputWarning


def blank_rows(
    encoder: SequenceEncoder, n: int, length: int | None, given: Any, rng: np.random.Generator
) -> SequenceRows:
    """Rows whose states are yet to be drawn. Lengths and covariates not `given` are drawn here."""
    check_number("length", length, 1, integer=True, also=[None])
    usual = math.ceil(encoder.lengths @ encoder.length_shares)
    check_sample_size(n, length or usual, bytes_per_cell=48 + 32 * len(encoder.all_covariates))
    if encoder.is_wide_frame and encoder.all_covariates:
        given = _one_for_each_case(encoder, given, n)
    lengths, known = _read_paths(encoder, n, length, given)
    is_per_row = lengths is None
    if lengths is None:
        lengths = rng.choice(encoder.lengths, size=n, p=encoder.length_shares)
    starts = starts_of(lengths)
    rows = SequenceRows(
        np.full(starts[-1], MISSING, dtype=np.int32),
        np.empty((starts[-1], len(encoder.covariates)), dtype=np.int32),
        starts,
        np.empty((starts[-1], len(encoder.numeric))),
    )
    for j, (covariate, column) in enumerate(encoder.covariates_in(rows)):
        column[:] = covariate.draw(starts, rng)
        if j not in known:
            continue
        values = np.repeat(known[j], lengths) if is_per_row else known[j]
        if covariate.is_clock:
            values[is_per_row & (rows.positions > 0)] = covariate.blank
            values = covariate.advanced(values, starts)
        np.copyto(column, values, where=covariate.is_given(values))
    return rows


def continued_rows(
    encoder: SequenceEncoder, rows: SequenceRows, steps: int, given: Any
) -> SequenceRows:
    """Each row up to its last observed state, then `steps` missing ones with `given` covariates.

    Earlier gaps become UNKNOWN, so that they are summed out and not asked about.
    """
    check_sample_size(len(rows), steps * len(encoder.alphabet))
    ends, known = rows.ends(), _read_future(encoder, len(rows), steps, given)
    for j, (covariate, column) in enumerate(encoder.covariates_in(rows)):
        may_be_held = covariate.step and not covariate.is_clock and j not in known
        if may_be_held and _runs_out(covariate.is_given(column), rows, ends + steps):
            remedy = "Otherwise give its future values in covariates."
            warn_of_held_clock(covariate.name, covariate.step, "in the coming steps", remedy)
    longer = rows.resized(ends + steps)
    is_future = longer.positions >= ends[longer.row_of_cell]
    for j, (covariate, column) in enumerate(encoder.covariates_in(longer)):
        if j in known:
            column[is_future] = known[j]
        elif covariate.is_clock:
            column[longer.positions >= rows.lengths[longer.row_of_cell]] = covariate.blank
        if covariate.is_clock:
            column[:] = covariate.advanced(column, longer.starts)
    codes = np.where(longer.codes == MISSING, np.int32(UNKNOWN), longer.codes)
    codes[is_future] = MISSING
    return fill_fixed(encoder.covariates, longer).with_codes(codes)


def aligned_with(X: Any, given: Any, steps: int) -> Any:
    """Covariates in which each Series with the row labels of `X` has become a value per row."""
    if not (isinstance(X, pd.DataFrame | pd.Series) and isinstance(given, Mapping | pd.DataFrame)):
        return given
    values = dict(given.items())
    for name, value in values.items():
        if not isinstance(value, pd.Series):
            continue
        # A Series that is only numbered, with a value for each step, may be a path for all rows.
        is_numbered = value.index.equals(pd.RangeIndex(len(value)))
        if is_numbered and len(value) == steps and (len(X) != steps or value.index.equals(X.index)):
            continue
        if value.index.equals(X.index):
            values[name] = value.to_numpy(dtype=object)[:, None]
        elif value.index.is_unique and X.index.isin(value.index).all():
            values[name] = value.reindex(X.index).to_numpy(dtype=object)[:, None]
        elif len(value) == len(X) != steps and not is_numbered:
            warn(
                f"The index of covariates[{name!r}] does not match that of X, so its values are "
                "taken by position. Give it the index of X, or pass its to_numpy().",
                InputWarning,
            )
    return values


def encode_values(encoder: SequenceEncoder, given: Any, shape: tuple[int, ...]) -> dict[int, Array]:
    """Encode a dict of values by covariate name, each broadcast to `shape` and flattened.

    The last axis is that of the steps. A clock with one value along it has that at the first step
    alone, and is left to advance.
    """
    if given is None:
        return {}
    if not isinstance(given, Mapping | pd.DataFrame):
        raise ValueError(
            f"covariates must be a dict of values by covariate name; got {type(given).__name__}."
        )
    names, known = [covariate.name for covariate in encoder.all_covariates], {}
    for name, value in given.items():
        if name not in names:
            raise ValueError(
                f"covariates names {name!r}, but the model has {list_some(names) or 'none'}."
            )
        values, j = np.array(value, dtype=object), names.index(name)
        covariate = encoder.all_covariates[j]
        encoded = covariate.encode(values.ravel(), encoder.missing).reshape(values.shape)
        try:
            spread = np.broadcast_to(encoded, shape).copy()
        except ValueError:
            raise ValueError(
                f"covariates[{name!r}] has shape {values.shape}; give one value, or an array "
                f"that broadcasts to {shape}."
            ) from None
        if covariate.is_clock and values.shape[-1:] in ((), (1,)):
            spread[..., 1:] = covariate.blank
        known[j] = spread.ravel()
    return known


def _runs_out(is_given: Array, rows: SequenceRows, lengths: Ints) -> bool:
    """Whether a row that is not absorbed has a covariate, but not as far as its new length."""
    n_given = lengths_up_to_last(is_given, rows.starts)
    is_open = rows.follow_up().fate == NOT_ABSORBED
    return bool((is_open & (n_given > 0) & (n_given < lengths)).any())


def _one_for_each_case(encoder: SequenceEncoder, given: Any, n: int) -> Any:
    """After a fit to a wide frame, the covariates of samples come a row per case, as in fit."""
    if (is_polars(given) or isinstance(given, pd.DataFrame)) and len(given) in (1, n):
        names = [covariate.name for covariate in encoder.all_covariates]
        given = {name: given[name] for name in names if name in given} or given
    return _by_row(given, n) if isinstance(given, Mapping) else given


def _by_row(given: Any, n: int) -> dict[Any, Any]:
    """The covariates, with each flat list of n values as a column: one value for each row."""
    return {
        name: np.array(value, dtype=object)[:, None] if np.shape(value) == (n,) else value
        for name, value in given.items()
    }


def _read_future(encoder: SequenceEncoder, n: int, steps: int, given: Any) -> dict[int, Array]:
    """The covariates of the next `steps` steps of n rows. A flat list is by step, or by row."""
    if is_polars(given):
        given = given.to_dict(as_series=False)
    if given is not None and not isinstance(given, Mapping | pd.DataFrame):
        lengths, known = _read_paths(encoder, n, None, given)
        if lengths is None or (lengths != steps).any():
            raise ValueError(f"covariates must have a row for each of the {steps} steps.")
        return known
    values = {} if given is None else dict(given.items())
    if n != steps or encoder.is_wide_frame:
        values = _by_row(values, n)
    for name, value in values.items():
        if np.shape(value) == (n,) and n > 1:
            warn(
                f"covariates[{name!r}] is taken as a value for each of the {steps} steps, but X "
                f"has as many rows. Give it the shape (1, {n}) for steps, or ({n}, 1) for rows.",
                InputWarning,
            )
    return encode_values(encoder, values, (n, steps))


def _read_paths(
    encoder: SequenceEncoder, n: int, length: int | None, given: Any
) -> tuple[Ints | None, dict[int, Array]]:
    """The lengths, if they are determined, and the codes of the covariates that are given.

    The codes are per cell, or per row if the lengths are open.
    """
    if given is None or isinstance(given, Mapping):
        shapes = [np.shape(value) for value in (given or {}).values()]
        widths = [shape[-1] for shape in shapes if shape and shape[-1] > 1]
        only_length = int(encoder.lengths[0]) if given and len(encoder.lengths) == 1 else None
        length = length or max(widths, default=only_length)
        if length is None:
            return None, encode_values(encoder, given, (n, 1))
        return np.full(n, length), encode_values(encoder, given, (n, length))
    if not (n_covariates := len(encoder.all_covariates)):
        raise ValueError("covariates is given, but the model was fitted without any.")

    is_one_path = is_polars(given) or getattr(given, "ndim", None) == 2
    data = as_sequences([given] if is_one_path else given)
    lengths = np.diff(data.starts)
    if not data.has_channels or len(data) not in (1, n):
        raise ValueError(
            "covariates must be a dict of values by name, or one frame or (T, c) array for all "
            f"samples, or one for each of the {n} samples."
        )
    if length is not None and (lengths != length).any():
        raise ValueError(f"length is {length}, but covariates has other lengths; leave length out.")
    if data.table.container == "array" and len(data.table.names) == n_covariates:
        channels = list(range(n_covariates))
        if encoder.numeric:  # They are kept apart from the labels, so only the channels order them.
            channels = np.argsort(np.argsort([c.channel for c in encoder.all_covariates])).tolist()
    else:
        channels = encoder.find_covariates(data)
    copies, known = n // len(data), {}
    for j, (covariate, channel) in enumerate(zip(encoder.all_covariates, channels, strict=True)):
        known[j] = np.tile(covariate.encode(data.table.columns[channel], encoder.missing), copies)
    return np.tile(lengths, copies), known

"""Lengths and covariates for sequences that do not exist yet: samples and forecasts.

Users give covariates *by name*, in a dict whose values broadcast to (n_rows, n_steps), or as
*paths*, in a frame or an array for each row. Both become a dict with the encoded value of each
cell, by the covariate's position in `all_covariates`.
"""

import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sklearn_seq._data.frames import is_polars
from sklearn_seq._data.labels import MISSING, UNKNOWN
from sklearn_seq._data.sequences import as_sequences
from sklearn_seq._sequences.clocks import warn_of_held_clock
from sklearn_seq._sequences.covariates import fill_fixed
from sklearn_seq._sequences.encoding import SequenceEncoder
from sklearn_seq._sequences.rows import SequenceRows
from sklearn_seq._utils.checks import check_number, list_some
from sklearn_seq._utils.limits import check_sample_size
from sklearn_seq._utils.ragged import lengths_up_to_last, positions_of, starts_of
from sklearn_seq._utils.types import Array, Ints
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import InputWarning

Known = dict[int, Array]


def blank_rows(
    encoder: SequenceEncoder, n: int, length: int | None, covariates: Any, rng: np.random.Generator
) -> SequenceRows:
    """n rows whose states are yet to be drawn. Lengths and covariates not given are drawn here."""
    check_number("length", length, 1, integer=True, also=[None])
    mean_length = math.ceil(encoder.lengths @ encoder.length_shares)
    check_sample_size(n, length or mean_length, 48 + 32 * len(encoder.all_covariates))
    if encoder.is_wide_frame and encoder.all_covariates:
        covariates = _one_for_each_case(encoder, covariates, n)
    if covariates is None or isinstance(covariates, Mapping):
        lengths, known = _lengths_and_values(encoder, n, length, covariates or {}, rng)
    else:
        lengths, known = _read_paths(encoder, n, covariates)
        if length is not None and (lengths != length).any():
            raise ValueError(
                f"length is {length}, but covariates has other lengths; leave length out."
            )
    starts = starts_of(lengths)
    rows = SequenceRows(
        np.full(starts[-1], MISSING, dtype=np.int32),
        np.empty((starts[-1], len(encoder.covariates)), dtype=np.int32),
        starts,
        np.empty((starts[-1], len(encoder.numeric))),
    )
    for j, (covariate, column) in enumerate(encoder.covariates_in(rows)):
        column[:] = covariate.draw(starts, rng)
        if j in known:
            values = covariate.advanced(known[j], starts) if covariate.is_clock else known[j]
            np.copyto(column, values, where=covariate.is_given(values))
    return rows


def continued_rows(
    encoder: SequenceEncoder, rows: SequenceRows, steps: int, covariates: Any
) -> SequenceRows:
    """Each row up to its last observed state, and then `steps` missing ones with these covariates.

    Earlier gaps become UNKNOWN, so that they are summed out and not asked about.
    """
    check_sample_size(len(rows), steps * len(encoder.alphabet))
    known = _read_future(encoder, len(rows), steps, covariates)
    ends = rows.ends()
    for j, (covariate, column) in enumerate(encoder.covariates_in(rows)):
        if covariate.step and not covariate.is_clock and j not in known:
            n_given = lengths_up_to_last(covariate.is_given(column), rows.starts)
            runs_out = (n_given > 0) & (n_given < ends + steps) & ~rows.follow_up().is_absorbed
            if runs_out.any():
                remedy = "Otherwise give its future values in covariates."
                warn_of_held_clock(covariate.name, covariate.step, "in the coming steps", remedy)
    longer = rows.resized(ends + steps)
    is_future = longer.positions >= ends[longer.row_of_cell]
    for j, (covariate, column) in enumerate(encoder.covariates_in(longer)):
        if j in known:
            column[is_future] = known[j]
        elif covariate.is_clock:  # `resized` has held it at its last value.
            column[longer.positions >= rows.lengths[longer.row_of_cell]] = covariate.blank
        if covariate.is_clock:
            column[:] = covariate.advanced(column, longer.starts)
    codes = np.where(longer.codes == MISSING, np.int32(UNKNOWN), longer.codes)
    codes[is_future] = MISSING
    return fill_fixed(encoder.covariates, longer).with_codes(codes)


def aligned_with(X: Any, covariates: Any, steps: int) -> Any:
    """Covariates in which each Series with the row labels of `X` has become a value per row."""
    has_row_labels = isinstance(X, pd.DataFrame | pd.Series)
    if not (has_row_labels and isinstance(covariates, Mapping | pd.DataFrame)):
        return covariates
    by_name = dict(covariates.items())
    for name, value in by_name.items():
        if not isinstance(value, pd.Series):
            continue
        has_same_index = value.index.equals(X.index)
        is_numbered = value.index.equals(pd.RangeIndex(len(value)))
        # A Series that is only numbered, with a value for each step, may be a path for all rows.
        if is_numbered and len(value) == steps and (len(X) != steps or has_same_index):
            continue
        if has_same_index or (value.index.is_unique and X.index.isin(value.index).all()):
            by_name[name] = value.reindex(X.index).to_numpy(dtype=object)[:, None]
        elif len(value) == len(X) != steps and not is_numbered:
            warn(
                f"The index of covariates[{name!r}] does not match that of X, so its values are "
                "taken by position. Give it the index of X, or pass its to_numpy().",
                InputWarning,
            )
    return by_name


def check_by_name(covariates: Any) -> None:
    if not (covariates is None or isinstance(covariates, Mapping | pd.DataFrame)):
        raise ValueError(
            "covariates must be a dict of values by covariate name; got "
            f"{type(covariates).__name__}."
        )


def encode_values(encoder: SequenceEncoder, covariates: Any, shape: tuple[int, ...]) -> Known:
    """Encode covariates that are given by name, each broadcast to `shape` and flattened.

    The last axis is that of the steps. A clock with one value along it has that at the first step
    alone, and is left to advance.
    """
    check_by_name(covariates)
    names = [covariate.name for covariate in encoder.all_covariates]
    known = {}
    for name, value in () if covariates is None else covariates.items():
        if name not in names:
            raise ValueError(
                f"covariates names {name!r}, but the model has {list_some(names) or 'none'}."
            )
        covariate = encoder.all_covariates[names.index(name)]
        values = np.array(value, dtype=object)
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
        known[names.index(name)] = spread.ravel()
    return known


def _lengths_and_values(
    encoder: SequenceEncoder,
    n: int,
    length: int | None,
    by_name: Mapping[Hashable, Any],
    rng: np.random.Generator,
) -> tuple[Ints, Known]:
    """The lengths of n samples, and their covariates. Values that run over steps set the length."""
    widths = [width for value in by_name.values() for width in np.shape(value)[-1:] if width > 1]
    only_length = int(encoder.lengths[0]) if by_name and len(encoder.lengths) == 1 else None
    length = length or max(widths, default=only_length)
    if length is not None:
        return np.full(n, length), encode_values(encoder, by_name, (n, length))
    known = encode_values(encoder, by_name, (n, 1))
    lengths = rng.choice(encoder.lengths, size=n, p=encoder.length_shares)
    for j, covariate in enumerate(encoder.all_covariates):
        if j in known:
            known[j] = np.repeat(known[j], lengths)
            if covariate.is_clock:
                known[j][positions_of(starts_of(lengths)) > 0] = covariate.blank
    return lengths, known


def _one_for_each_case(encoder: SequenceEncoder, covariates: Any, n: int) -> Any:
    """After a fit to a wide frame, the covariates of samples come a row per case, as in fit."""
    is_frame = is_polars(covariates) or isinstance(covariates, pd.DataFrame)
    if is_frame and len(covariates) in (1, n):
        names = [c.name for c in encoder.all_covariates if c.name in covariates]
        covariates = {name: covariates[name] for name in names} or covariates
    return _by_row(covariates, n) if isinstance(covariates, Mapping) else covariates


def _by_row(by_name: Mapping[Hashable, Any], n: int) -> dict[Hashable, Any]:
    """The covariates, with each flat list of n values as a column: one value for each row."""
    return {
        name: np.array(value, dtype=object)[:, None] if np.shape(value) == (n,) else value
        for name, value in by_name.items()
    }


def _read_future(encoder: SequenceEncoder, n: int, steps: int, covariates: Any) -> Known:
    """The covariates of the next `steps` steps of n rows. A flat list is by step, or by row."""
    if covariates is None:
        return {}
    if is_polars(covariates):
        covariates = covariates.to_dict(as_series=False)
    if not isinstance(covariates, Mapping | pd.DataFrame):
        lengths, known = _read_paths(encoder, n, covariates)
        if (lengths != steps).any():
            raise ValueError(f"covariates must have a row for each of the {steps} steps.")
        return known
    by_name = dict(covariates.items())
    if n != steps or encoder.is_wide_frame:
        by_name = _by_row(by_name, n)
    for name, value in by_name.items():
        if np.shape(value) == (n,) and n > 1:
            warn(
                f"covariates[{name!r}] is taken as a value for each of the {steps} steps, but X "
                f"has as many rows. Give it the shape (1, {n}) for steps, or ({n}, 1) for rows.",
                InputWarning,
            )
    return encode_values(encoder, by_name, (n, steps))


def _read_paths(encoder: SequenceEncoder, n: int, paths: Any) -> tuple[Ints, Known]:
    """The lengths and the covariates of n rows, from one path for all or one for each."""
    covariates = encoder.all_covariates
    if not covariates:
        raise ValueError("covariates is given, but the model was fitted without any.")
    is_one_path = is_polars(paths) or getattr(paths, "ndim", None) == 2
    data = as_sequences([paths] if is_one_path else paths)
    if not data.has_channels or len(data) not in (1, n):
        raise ValueError(
            "covariates must be a dict of values by name, or one frame or (T, c) array for all "
            f"samples, or one for each of the {n} samples."
        )
    if data.table.container != "array" or len(data.table.names) != len(covariates):
        columns = encoder.find_covariates(data)
    elif encoder.numeric:  # They are kept apart from the labels, so only their columns order them.
        columns = np.argsort(np.argsort([c.channel for c in covariates])).tolist()
    else:
        columns = list(range(len(covariates)))
    n_copies = n // len(data)
    known = {
        k: np.tile(covariates[k].encode(data.table.columns[j], encoder.missing), n_copies)
        for k, j in enumerate(columns)
    }
    return np.tile(np.diff(data.starts), n_copies), known

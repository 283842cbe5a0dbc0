"""Lengths and covariates for sequences that do not exist yet: samples and forecasts."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sklearn_seq._core.checks import check_number, list_some
from sklearn_seq._core.frames import is_polars
from sklearn_seq._core.labels import MISSING, factorize
from sklearn_seq._core.memory import check_sample_size
from sklearn_seq._core.types import Ints
from sklearn_seq._sequences.encoding import SequenceEncoder
from sklearn_seq._sequences.input import positions_of, read_sequences, starts_of
from sklearn_seq._sequences.rows import SequenceRows, carry_forward


def blank_rows(
    encoder: SequenceEncoder, n: int, length: int | None, given: Any, rng: np.random.Generator
) -> SequenceRows:
    """Rows whose states are yet to be drawn. Lengths and covariates not `given` are drawn here."""
    check_number("length", length, 1, integer=True, also=[None])
    lengths, known = _read_paths(encoder, n, length, given)
    if lengths is None:
        lengths = rng.choice(encoder.lengths, size=n, p=encoder.length_shares)
        known = {j: np.repeat(codes, lengths) for j, codes in known.items()}
    starts = starts_of(lengths)
    later = positions_of(starts) > 0
    draws = np.empty((len(later), len(encoder.covariates)), dtype=np.int32)
    carried = np.empty(draws.shape, dtype=bool)
    for j, covariate in enumerate(encoder.covariates):
        draws[:, j] = rng.choice(len(covariate.margin), size=len(later), p=covariate.margin)
        carried[:, j] = later & (rng.random(len(later)) >= covariate.renewal)
    covariates = carry_forward(draws, carried)
    for j, codes in known.items():
        covariates[:, j] = np.where(codes >= 0, codes, covariates[:, j])
    return SequenceRows(np.full(len(later), MISSING, dtype=np.int32), covariates, starts)


def encode_values(encoder: SequenceEncoder, given: Any, shape: tuple[int, ...]) -> dict[int, Ints]:
    """Encode a dict of values by covariate name, each broadcast to `shape` and flattened."""
    if given is None:
        return {}
    if not isinstance(given, Mapping | pd.DataFrame):
        raise ValueError(
            f"covariates must be a dict of values by covariate name; got {type(given).__name__}."
        )
    names, codes = [covariate.name for covariate in encoder.covariates], {}
    for name, value in given.items():
        if name not in names:
            raise ValueError(
                f"covariates names {name!r}, but the model has {list_some(names) or 'none'}."
            )
        values, j = np.array(value, dtype=object), names.index(name)
        encoded = _encode(encoder, j, values.ravel()).reshape(values.shape)
        try:
            codes[j] = np.broadcast_to(encoded, shape).ravel()
        except ValueError:
            raise ValueError(
                f"covariates[{name!r}] has shape {values.shape}; give one value, or an array "
                f"that broadcasts to {shape}."
            ) from None
    return codes


def _encode(encoder: SequenceEncoder, j: int, values: Any) -> Ints:
    """A value that is asked for by name must be one that the model knows."""
    covariate = encoder.covariates[j]
    factors = factorize(values, covariate.name)
    used = [factors.values[i] for i in np.unique(factors.positions) if i >= 0]
    if strangers := [value for value in used if value not in covariate.alphabet.code_of]:
        raise ValueError(
            f"covariates gives {covariate.name!r} the value {list_some(strangers)}, not seen in "
            f"fit; use one of {list_some(covariate.alphabet.labels)}."
        )
    return covariate.alphabet.encode(factors, encoder.missing)


def _read_paths(
    encoder: SequenceEncoder, n: int, length: int | None, given: Any
) -> tuple[Ints | None, dict[int, Ints]]:
    """The lengths, if they are determined, and the codes of the covariates that are given.

    The codes are per cell, or per row if the lengths are open.
    """
    usual = math.ceil(encoder.lengths @ encoder.length_shares)
    check_sample_size(n, length or usual, bytes_per_cell=48 + 32 * len(encoder.covariates))
    if given is None or isinstance(given, Mapping):
        shapes = [np.shape(value) for value in (given or {}).values()]
        widths = [shape[-1] for shape in shapes if shape and shape[-1] > 1]
        only_length = int(encoder.lengths[0]) if given and len(encoder.lengths) == 1 else None
        length = length or max(widths, default=only_length)
        if length is None:
            return None, encode_values(encoder, given, (n, 1))
        return np.full(n, length), encode_values(encoder, given, (n, length))
    if not encoder.covariates:
        raise ValueError("covariates is given, but the model was fitted without any.")

    is_one_path = is_polars(given) or getattr(given, "ndim", None) == 2
    data = read_sequences([given] if is_one_path else given)
    lengths = np.diff(data.starts)
    if not data.has_channels or len(data) not in (1, n):
        raise ValueError(
            "covariates must be a dict of values by name, or one frame or (T, c) array for all "
            f"samples, or one for each of the {n} samples."
        )
    if length is not None and (lengths != length).any():
        raise ValueError(f"length is {length}, but covariates has other lengths; leave length out.")
    is_bare = data.table.container == "array" and len(data.table.names) == len(encoder.covariates)
    channels = range(len(encoder.covariates)) if is_bare else encoder.find_covariates(data)
    copies = n // len(data)
    return np.tile(lengths, copies), {
        j: np.tile(_encode(encoder, j, data.table.columns[channel]), copies)
        for j, channel in enumerate(channels)
    }

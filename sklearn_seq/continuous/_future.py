"""Visits that are yet to come: those of forecasts, and those of samples."""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_seq._data.frames import as_list
from sklearn_seq._data.labels import MISSING
from sklearn_seq._sequences import SequenceRows, warn_of_held_clock
from sklearn_seq._utils.limits import check_sample_size
from sklearn_seq._utils.ragged import starts_of
from sklearn_seq._utils.types import Floats, Ints
from sklearn_seq.continuous._arguments import as_rising_times
from sklearn_seq.continuous._visits import VisitEncoder


def continued_rows(
    encoder: VisitEncoder, rows: SequenceRows, ahead: Floats, updates: Floats, covariates: Any
) -> tuple[SequenceRows, Ints]:
    """Each row up to its last state, then visits `ahead` of that; and the cells of those visits.

    Clocks move on at the `updates`, which get visits too.
    """
    if not rows.lengths.all():
        raise ValueError(
            f"Row {rows.lengths.argmin()} of X (counting from 0) has no visit to count from."
        )
    offsets, ends = np.union1d(ahead, updates), np.maximum(rows.ends(), 1)
    check_sample_size(len(rows), len(offsets) * (len(encoder.alphabet) + rows.numbers.shape[1]))
    # The new visits start as copies of the last one, without its state.
    longer = rows.shortened(ends).resized(ends + len(offsets))
    new = (longer.starts[:-1] + ends)[:, None] + np.arange(len(offsets))
    numbers, codes = (part[:, None] for part in encoder.given_covariates(covariates, len(rows)))
    changes = np.outer(updates[np.searchsorted(updates, offsets, side="right") - 1], encoder.speeds)
    changes[:, 0] = offsets
    longer.numbers[new] = np.where(np.isnan(numbers), longer.numbers[new], numbers) + changes
    longer.covariates[new] = np.where(codes < 0, longer.covariates[new], codes)
    for j, covariate in enumerate(encoder.numeric):
        if covariate.step and not encoder.speeds[j] and np.isnan(numbers[..., j]).any():
            remedy = "Otherwise give its value in covariates."
            warn_of_held_clock(covariate.name, covariate.step, "in the forecast", remedy)
    return longer, new[:, np.searchsorted(offsets, ahead)].ravel()


def blank_rows(
    encoder: VisitEncoder, n: int, times: Any, covariates: Any, rng: np.random.Generator
) -> SequenceRows:
    """Visits whose states are yet to be drawn. Times and covariates not given are drawn here."""
    starts, visit_times = _schedules(encoder, n, times, rng)
    row = np.repeat(np.arange(n), np.diff(starts))
    numbers, codes = (part[row] for part in encoder.given_covariates(covariates, n))
    elapsed = visit_times - visit_times[starts[row]]
    for covariate, values, speed in zip(encoder.numeric, numbers.T, encoder.speeds, strict=True):
        if covariate.channel == encoder.numeric[0].channel:
            values[:] = visit_times
            continue
        # A clock needs only its first value drawn.
        drawn = covariate.draw(starts, rng)
        np.copyto(values, drawn[starts[row]] if speed else drawn, where=np.isnan(values))
        values += speed * elapsed
    for labelled, column in zip(encoder.covariates, codes.T, strict=True):
        np.copyto(column, labelled.draw(starts, rng), where=column < 0)
    states = np.full(len(row), MISSING, dtype=np.int32)
    return SequenceRows(states, codes, starts, numbers, encoder.absorbing)


def _schedules(
    encoder: VisitEncoder, n: int, times: Any, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """Where each of n rows starts, and the times of all visits."""
    bytes_per_cell = 100 + 32 * len(encoder.all_covariates)
    if times is None:
        check_sample_size(n, float(encoder.lengths @ encoder.length_shares), bytes_per_cell)
        lengths = rng.choice(encoder.lengths, size=n, p=encoder.length_shares).clip(min=1)
        starts = starts_of(lengths)
        total = rng.choice(encoder.waits, size=starts[-1]).cumsum()
        first = rng.choice(encoder.numeric[0].first_values, size=n)
        since_first = total - np.repeat(total[starts[:-1]], lengths)
        return starts, since_first + np.repeat(first, lengths)
    times = as_list(times)
    is_shared = not any(map(pd.api.types.is_list_like, times))
    schedules = [as_rising_times("times", row) for row in ([times] if is_shared else times)]
    lengths = np.array([len(schedule) for schedule in schedules])
    if not lengths.all() or len(schedules) not in (1, n):
        raise ValueError(
            f"times must list the times of at least one visit, or have such a list for each of the "
            f"{n:,} samples."
        )
    check_sample_size(n, lengths.mean(), bytes_per_cell)
    copies = n // len(schedules)
    return starts_of(np.tile(lengths, copies)), np.tile(np.concatenate(schedules), copies)

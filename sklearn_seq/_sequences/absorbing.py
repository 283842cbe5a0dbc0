"""Labels that only themselves follow, such as death."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_seq._data.labels import MISSING, Alphabet, state_codes
from sklearn_seq._sequences.rows import SequenceRows
from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.types import Array, Floats, Ints
from sklearn_seq._utils.warn import held_warnings, warn
from sklearn_seq.exceptions import InputWarning

# So many exits that a model expects in vain are worth a warning.
_FEWEST_EXITS = 10
# A label is taken as final if ordinary ones would so seldom all stay by chance.
_BY_CHANCE = 1e-4
# A chance of leaving per step that moves no forecast of a few steps by much.
_HARMLESS_EXITS = 0.005
# So many cells mostly show that every label is left, which spares large data a pass over all. That
# pass takes ten times as long as the fit of a chain.
_FIRST_CELLS = 2**12


def absorbing_codes(absorbing: Any, alphabet: Alphabet) -> tuple[int, ...]:
    """Check the argument `absorbing`, which is None, a label or a list of them."""
    return tuple(sorted(set(state_codes("absorbing", absorbing, alphabet).tolist())))


def check_absorbed(rows: SequenceRows, alphabet: Alphabet, present: Array | None) -> SequenceRows:
    """Refuse rows that leave an absorbing label in a cell that is `present` (all, if None).

    Where missing is a label, it is padding after absorption. The rows are returned with their
    absorbing label in its place.
    """
    if not rows.absorbing:
        return rows
    padded = rows.padded().states
    is_blank = rows.states == alphabet.code_of.get(None, MISSING)
    leaves = (rows.states != padded) & (rows.states != MISSING) & ~is_blank
    cells = np.flatnonzero(leaves if present is None else leaves & present)
    if len(cells):
        raise ValueError(
            f"Row {rows.row_of_cell[cells[0]]} leaves the absorbing label "
            f"{alphabet.labels[padded[cells[0]]]!r} at step {rows.positions[cells[0]]} (both count "
            f"from 0). Rows that do so: {len(np.unique(rows.row_of_cell[cells])):,}. Correct the "
            "data, or take the label out of absorbing."
        )
    return replace(rows, states=np.where(is_blank & (rows.states >= 0), padded, rows.states))


def never_left(rows: SequenceRows, weights: Floats, n_labels: int) -> list[int]:
    """The undeclared codes that no other follows, although it often would if they were ordinary.

    A label that is never entered from another describes a case, and is no fate.
    """
    first_rows = rows.between(0, int(np.searchsorted(rows.starts[:-1], _FIRST_CELLS)))
    for part in first_rows.shortened(np.minimum(first_rows.lengths, _FIRST_CELLS)), rows:
        cells = np.flatnonzero((part.states >= 0) & (weights[part.row_of_cell] > 0))
        codes, row = part.states[cells], part.row_of_cell[cells]
        following = np.roll(codes, -1)
        goes_on = np.diff(row, append=-1) == 0
        changes = goes_on & (following != codes)
        left_or_declared = np.union1d(codes[changes], rows.absorbing)
        if len(left_or_declared) == n_labels:
            return []
    candidates = np.setdiff1d(following[changes], left_or_declared)

    # Each cell before the last step of the study is a trial, in which its label could be left.
    positions = rows.positions[cells]
    trials = weights[row] * (positions < positions.max(initial=0))
    n_trials = np.bincount(codes, trials, n_labels)[candidates]
    # A label that repeats is compared with how often the others change. One that nothing follows
    # is compared with how often anything follows the others.
    repeats = np.isin(candidates, codes[goes_on])
    n_exits = np.where(repeats, trials[changes].sum(), trials[goes_on].sum())
    rate = n_exits / (trials.sum() - n_trials + 1)
    chance = n_labels * (1 - rate) ** n_trials  # That any one of the labels is never left.
    return candidates[(n_trials >= _FEWEST_EXITS / 2) & (chance < _BY_CHANCE)].tolist()


def warn_of_final_labels(
    rows: SequenceRows, weights: Floats, alphabet: Alphabet
) -> tuple[int, ...]:
    """Point out undeclared labels that are never left, where that is sure to mislead a model.

    It does if nothing at all follows them, or if entry looks late. Otherwise they repeat, and a
    model may learn that; these codes are returned, for `warn_if_revived`.
    """
    codes = tuple(never_left(rows, weights, len(alphabet)))
    if not codes:
        return ()
    if_declared = replace(rows, absorbing=(*rows.absorbing, *codes))
    follow_up = if_declared.follow_up()
    is_repeat = (if_declared.steps_since_absorption() > 0) & (weights > 0)[rows.row_of_cell]
    never_repeated = np.setdiff1d(codes, rows.states[is_repeat]).tolist()
    if never_repeated:
        fates = [if_declared.absorbing.index(code) for code in never_repeated]
        is_early = np.isin(follow_up.fate, fates) & (follow_up.exit < follow_up.exit.max())
        problem = (
            f"{weights[is_early].sum():,.0f} sequences end early at "
            f"{_named(never_repeated, alphabet)}, which nothing ever follows. Forecasts, samples "
            "and imputations will leave it again."
        )
    elif follow_up.lacks_absorbed_entrants(weights):
        problem = (
            f"No sequence leaves {_named(codes, alphabet)}, and none that begins with a gap is "
            "first seen in it, as if only survivors could enter. Unless late_entry=True says so, "
            "their time before entry passes for proof of a low risk."
        )
    else:
        return codes
    _ask_for_absorbing(problem, if_declared.absorbing, alphabet)
    return ()


def warn_if_revived(
    log_proba: Callable[[SequenceRows], Floats],
    rows: SequenceRows,
    weights: Floats,
    codes: tuple[int, ...],
    alphabet: Alphabet,
) -> None:
    """Warn if a fitted model leaves the labels `codes`, which its training rows only repeat.

    What it loses in predicting the repeats is about the number of exits that it expects.
    """
    if_declared = replace(rows, absorbing=(*rows.absorbing, *codes))
    n_repeats = weights * (rows.count_known() - if_declared.count_known())
    repeating = np.flatnonzero(n_repeats)
    if not len(repeating):
        return
    whole = rows.take(repeating)
    without_repeats = whole.shortened(if_declared.lifetimes()[repeating])
    with held_warnings(), np.errstate(invalid="ignore"):
        n_exits = weights[repeating] @ (log_proba(without_repeats) - log_proba(whole))
    warn_of_exits(float(n_exits), float(n_repeats.sum()), codes, rows.absorbing, alphabet)


def warn_of_exits(
    n_exits: float,
    n_repeats: float,
    codes: tuple[int, ...],
    declared: tuple[int, ...],
    alphabet: Alphabet,
) -> None:
    """Warn if a model expects many exits from the labels `codes`, which the data only repeat."""
    if n_exits >= max(_FEWEST_EXITS, _HARMLESS_EXITS * n_repeats):
        problem = (
            f"No sequence leaves {_named(codes, alphabet)}, but this model does, in its forecasts, "
            "samples and imputations."
        )
        _ask_for_absorbing(problem, (*declared, *codes), alphabet)


def warn_of_wasted_state(rows: SequenceRows, codes: tuple[int, ...], alphabet: Alphabet) -> None:
    """Warn for a hidden Markov model, which cannot see that the last label was one of `codes`."""
    problem = (
        f"No sequence leaves {_named(codes, alphabet)}, but this model does unless it spends a "
        "hidden state on it, which the other labels then lack."
    )
    _ask_for_absorbing(problem, (*rows.absorbing, *codes), alphabet)


def _named(codes: Sequence[int], alphabet: Alphabet) -> str:
    return list_some(alphabet.labels[code] for code in codes)


def _ask_for_absorbing(problem: str, codes: Sequence[int], alphabet: Alphabet) -> None:
    labels = [alphabet.labels[code] for code in sorted(codes)]
    warn(
        f"{problem} If it is final, as death is, pass absorbing={labels!r}; if not, pass "
        "absorbing=[].",
        InputWarning,
    )


def follow_up_shares(rows: SequenceRows, weights: Floats, lengths: Ints) -> Floats:
    """The chance that a sequence is followed for each of `lengths`, unless it is absorbed first.

    A row that stops on absorption would have gone on, so this is the Kaplan-Meier estimate, with
    the end of follow-up as the event. `lengths` are those of the rows that have weight.
    """
    follow_up = rows.follow_up()
    stops_on_absorption = follow_up.is_absorbed & (follow_up.exit == rows.lengths - 1)
    n_rows = np.bincount(rows.lengths, weights)[lengths]
    n_ended = np.bincount(rows.lengths, weights * ~stops_on_absorption)[lengths]
    n_longer = np.cumsum(n_rows[:0:-1])[::-1]
    goes_on = np.cumprod(n_longer / (n_longer + n_ended[:-1]))
    return -np.diff(goes_on, prepend=1.0, append=0.0)

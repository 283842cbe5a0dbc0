"""Warnings about sequences that can be read, but probably not as the user meant them."""

from collections import Counter
from collections.abc import Hashable, Sequence
from itertools import chain, pairwise
from numbers import Real

import numpy as np
import pandas as pd

from sklearn_seq._data.labels import (
    MANY_LABELS,
    UNKNOWN,
    Alphabet,
    FactorizedColumn,
    warn_if_not_categorical,
)
from sklearn_seq._data.sequences import Sequences
from sklearn_seq._data.step_names import are_sorted_as_text, stem, unlike_steps
from sklearn_seq._data.unknown import warn_of_unknown_labels
from sklearn_seq._data.words import warn_if_words
from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.types import Ints
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import InputWarning

# It takes this many columns that are alike to make another one look odd.
_FEWEST_STEPS = 3


def warn_of_odd_states(learned: dict[Hashable, Alphabet], n_cells: int) -> None:
    """Point out the columns of states, of `n_cells` cells each, that look like something else."""
    labels = {name: alphabet.known_labels for name, alphabet in learned.items()}
    n_columns_with = Counter(chain.from_iterable(labels.values()))
    n_unshared = {name: sum(n_columns_with[x] == 1 for x in labels[name]) for name in labels}
    # A column stands apart if most of its labels are in no other, and is foreign if all are.
    apart = [name for name in labels if 2 * n_unshared[name] > len(labels[name])]
    foreign = [name for name in apart if n_unshared[name] == len(labels[name]) > 1]
    if warn_if_not_categorical([(name, learned[name]) for name in apart], n_cells):
        return
    if foreign and len(labels) - len(apart) >= max(len(apart), _FEWEST_STEPS):
        problem = f"Column {list_some(foreign)} shares no label with the other columns"
    elif unnumbered := unlike_steps(list(labels), _FEWEST_STEPS):
        problem = f"Column {list_some(unnumbered)} is not numbered like the other columns"
    else:
        return
    warn(
        f"{problem}, yet is taken as a step of the sequence. Drop it or name it in covariates; if "
        "it is a step, declare categories.",
        InputWarning,
    )


def warn_of_text_order(steps: Sequence[Hashable]) -> None:
    if are_sorted_as_text(steps):
        warn(
            f"The columns {list_some(steps)} are sorted as text, not by time, and are read from "
            "left to right. Put them in the order of time, or pass X.to_numpy() if this is it.",
            InputWarning,
        )


def warn_of_numeric_levels(name: Hashable, alphabet: Alphabet, n_cells: int) -> None:
    """Point out a covariate, of `n_cells` cells, whose labels look like measurements or ids."""
    labels = alphabet.known_labels
    if len(labels) > MANY_LABELS and all(isinstance(x, Real) for x in labels):
        warn(
            f"The covariate {name!r} looks continuous, but its {len(labels)} values are taken as "
            "unrelated labels. Bin it, or declare its categories. LogitChain takes numbers, and so "
            'do the hidden_covariates of a hidden model with hidden_model="logit".',
            InputWarning,
        )
    else:
        warn_if_not_categorical([(name, alphabet)], n_cells)


def warn_of_unused_channels(data: Sequences) -> None:
    """Warn a user who named no covariates that the further channels of an array are ignored."""
    n_channels = len(data.table.names)
    if data.has_channels and data.table.container == "array" and n_channels > 1:
        warn(
            f"X has {n_channels} channels, and only channel 0 is used, as the state. Select others "
            "with covariates=[1, ...], or pass covariates=[] to leave them out. Turn one-hot rows "
            "into labels with X.argmax(axis=2).",
            InputWarning,
        )


def warn_of_channel_tables(data: Sequences) -> None:
    """A list with a wide table for each channel reads as sequences whose steps are the cases."""
    if data.form != "frames":
        return
    lengths = np.diff(data.starts)
    first, *others = data.table.columns
    # Such tables have several steps, the same cases, and more cases than there are channels.
    if len(others) < 2 or np.ptp(lengths) or len(data) >= lengths[0]:
        return
    states = pd.Series(first).dropna().unique()
    if all(pd.Series(column).dropna().isin(states).mean() > 0.5 for column in others):
        warn(
            f"X is read as {len(data)} sequences of {lengths[0]:,} steps, with the states in the "
            f"column {data.table.names[0]!r}, but the other columns hold the same labels. If each "
            "table has a row per case and is one channel, pass np.stack(X, axis=2) and "
            "channels=[0, 1, ...] to DoubleChainMarkovModel, or pass one table without the list. "
            "If each is a sequence, pass covariates=[].",
            InputWarning,
        )


def warn_of_unequal_starts(X: object) -> None:
    """Warn if frames name their steps, as `read_sequences` does, and begin at different ones."""
    frames = [x for x in X if isinstance(x, pd.DataFrame) and len(x)] if isinstance(X, list) else []
    if not frames or not isinstance(frames[0].index[0], str):
        return
    starts = {frame.index[0] for frame in frames}
    if late := [step for step in max(frames, key=len).index[1:] if step in starts]:
        warn(
            f"Some frames begin at a later step, such as {late[0]!r}, but the first row of each "
            "counts as step 0. If the steps are the same for everybody, as late entry and models "
            "by position assume, read the file with pad_starts=True. If each sequence has its "
            "own clock, drop the frames' index.",
            InputWarning,
        )


def warn_of_unknown_states(
    data: Sequences, states: Sequence[FactorizedColumn], alphabets: Sequence[Alphabet], codes: Ints
) -> None:
    """As `warn_of_unknown_labels`, with a word about strings that are read as characters."""
    if data.form == "text" and codes.min(initial=0) == UNKNOWN:
        strings, alphabet = data.to_user(), alphabets[0]
        has_characters = any(isinstance(x, str) and len(x) <= 1 for x in alphabet.labels)
        if not has_characters or all(string in alphabet.code_of for string in strings):
            warn(
                "Each string in X is read as a sequence of characters, but the labels are "
                f"{list_some(alphabet.labels)}. Pass each sequence as a list of labels, and a "
                "single one as [X].",
                InputWarning,
            )
            return
        warn_if_words(strings, paths_only=True)
    warn_of_unknown_labels(states, alphabets, codes)


def warn_of_unknown_levels(factors: FactorizedColumn, codes: Ints, alphabet: Alphabet) -> None:
    """Unlike an unknown state, an unknown level of a covariate leaves no trace in the scores."""
    if codes.min(initial=0) == UNKNOWN:
        warn(
            f"{'No' if codes.max() < 0 else 'Not every'} value of the covariate {factors.name!r} "
            f"is among those seen in fit, {list_some(alphabet.labels)}, so "
            f"{list_some(factors.used_values(codes == UNKNOWN))} is taken as missing. Check its "
            "type and spelling, or declare the new labels in categories.",
            InputWarning,
        )


def check_steps(steps: Sequence[Hashable], fitted: Sequence[Hashable], by_position: bool) -> None:
    """Compare the names of the steps with those of fit. Fewer or later waves are in order."""
    are_positions = all(str(x).removeprefix("column_") == str(j) for j, x in enumerate(steps))
    if steps == fitted or are_positions:
        return
    if set(steps) == set(fitted):
        raise ValueError(
            f"Expected the columns {list_some(fitted)}, in this order; got {list_some(steps)}."
        )
    stems = set(map(stem, fitted))
    place = {name: j for j, name in enumerate(fitted)}
    places = [place.get(name, len(fitted)) for name in steps]  # New waves come after all others.
    if strangers := [name for name in steps if stem(name) not in stems]:
        problem = f"X has the column {list_some(strangers)}, which fit did not see"
    elif any(b != min(a + 1, len(fitted)) for a, b in pairwise(places)):
        problem = f"The columns {list_some(steps)} do not follow each other as in fit"
    elif by_position and places[0]:
        problem = f"X starts at the column {steps[0]!r}, but the model depends on the position"
    else:
        warn_of_text_order(steps)
        return
    warn(
        f"{problem}. Every column is read as a step, from left to right. Select the columns of fit "
        f"({list_some(fitted)}), or pass X.to_numpy() if these are meant.",
        InputWarning,
    )


def check_state_channel(
    data: Sequences, fitted: Sequence[Hashable], covariates: Sequence[Hashable]
) -> None:
    """Make sure that the first column of per-sequence frames is the state, as it was in fit."""
    names = data.state_names
    if not data.has_channels:
        if shared := [name for name in names if name in fitted and isinstance(name, str)]:
            warn(
                f"X is one frame, so each row is read as a sequence and {list_some(shared)} as its "
                "steps, but fit had a frame per sequence. Pass [X] for one sequence, or convert a "
                "long table with io.sequences_from_long.",
                InputWarning,
            )
    elif fitted[0] in data.table.names[1:] or names[0] in covariates:
        raise ValueError(f"The state {fitted[0]!r} must be the first column, as in fit.")
    elif names[0] != fitted[0]:
        warn(
            f"The column {names[0]!r} is read as the state, which was {fitted[0]!r} in fit. Put "
            "the state first, under that name.",
            InputWarning,
        )

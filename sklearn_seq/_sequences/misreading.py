"""Warnings about sequences that can be read, but probably not as the user meant them."""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from itertools import pairwise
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
from sklearn_seq._data.step_names import numbers_in, stem
from sklearn_seq._data.unknown import warn_of_unknown_labels
from sklearn_seq._data.words import warn_if_words
from sklearn_seq._utils.checks import list_some
from sklearn_seq._utils.types import Ints
from sklearn_seq._utils.warn import warn
from sklearn_seq.exceptions import InputWarning

# It takes this many columns that are alike to make another one look odd.
_FEWEST_STEPS = 3
# Steps are numbered, or named as those before and after the numbered ones often are.
_STEP_NAME = re.compile(
    r"\d|base|start|init|first|origin|screen|entry|admission|before|after|follow|current|discharge"
    r"|exit|last|final|^end|(?<![a-z])(pre|post|bl|now)(test|op)?(?![a-z])|^birth$",
    re.IGNORECASE,
)


def warn_of_odd_states(learned: dict[Hashable, Alphabet], n_cells: int) -> None:
    """Point out the columns of states, of `n_cells` cells each, that look like something else."""
    labels = {name: set(alphabet.labels) - {None} for name, alphabet in learned.items()}
    n_columns_with = Counter(label for own in labels.values() for label in own)
    n_unshared = {name: sum(n_columns_with[x] == 1 for x in own) for name, own in labels.items()}
    apart = [name for name, own in labels.items() if 2 * n_unshared[name] > len(own)]
    if warn_if_not_categorical([(name, learned[name]) for name in apart], n_cells):
        return
    foreign = [name for name in apart if n_unshared[name] == len(labels[name]) > 1]
    if foreign and len(labels) - len(apart) >= max(len(apart), _FEWEST_STEPS):
        problem = f"Column {list_some(foreign)} shares no label with the other columns"
    elif unnumbered := _unnumbered(list(labels)):
        problem = f"Column {list_some(unnumbered)} is not numbered like the other columns"
    else:
        return
    warn(
        f"{problem}, yet is taken as a step of the sequence. Drop it or name it in covariates; if "
        "it is a step, declare categories.",
        InputWarning,
    )


def _unnumbered(names: list[Hashable]) -> list[Hashable]:
    """The names that are not like those of steps, if they are outnumbered by a series of steps."""
    stems = Counter(each for each in map(stem, names) if _STEP_NAME.search(each))
    roots = {re.sub(r"[\W_]*0$", "", each) for each in stems}  # "state" leads up to "state.1".
    others = [name for name in names if stem(name) not in stems and stem(name) not in roots]
    return others if max(stems.values(), default=0) >= max(len(others), _FEWEST_STEPS) else []


def warn_of_text_order(steps: Sequence[Hashable]) -> None:
    """A pivot sorts the names of the waves as text: t1, t10, t11, t2."""
    names = [name for name in steps if isinstance(name, str)]
    if len(names) < len(steps) or names != sorted(names) or len(set(map(stem, names))) > 1:
        return
    times = list(map(numbers_in, names))
    if all(len(time) == 1 for time in times) and times != sorted(times):
        warn(
            f"The columns {list_some(names)} are sorted as text, not by time, and are read from "
            "left to right. Put them in the order of time, or pass X.to_numpy() if this is it.",
            InputWarning,
        )


def warn_of_numeric_levels(name: Hashable, alphabet: Alphabet, n_cells: int) -> None:
    labels = [label for label in alphabet.labels if label is not None]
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
    """For a model that was given no list of covariates. Nobody chose channels without names."""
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
    lengths, (first, *others) = np.diff(data.starts), data.table.columns
    if data.form != "frames" or len(others) < 2 or np.ptp(lengths) or len(data) >= lengths[0]:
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
    starts, steps = {frame.index[0] for frame in frames}, max(frames, key=len).index[1:]
    if late := [step for step in steps if step in starts]:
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


def check_steps(given: Sequence[Hashable], fitted: Sequence[Hashable], by_position: bool) -> None:
    """Compare the names of the steps with those of fit. Fewer or later waves are in order."""
    if given == fitted or all(
        str(x).removeprefix("column_") == str(j) for j, x in enumerate(given)
    ):
        return
    if set(given) == set(fitted):
        raise ValueError(
            f"Expected the columns {list_some(fitted)}, in this order; got {list_some(given)}."
        )
    place, stems = {name: j for j, name in enumerate(fitted)}, set(map(stem, fitted))
    places = [place.get(name, len(fitted)) for name in given]
    if strangers := [name for name in given if stem(name) not in stems]:
        problem = f"X has the column {list_some(strangers)}, which fit did not see"
    elif any(b != min(a + 1, len(fitted)) for a, b in pairwise(places)):
        problem = f"The columns {list_some(given)} do not follow each other as in fit"
    elif by_position and places[0]:
        problem = f"X starts at the column {given[0]!r}, but the model depends on the position"
    else:
        warn_of_text_order(given)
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

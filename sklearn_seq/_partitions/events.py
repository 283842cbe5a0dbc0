"""One numbering for the events of all blocks. An event is a row of integer codes."""

import numpy as np

from sklearn_seq._utils.ranking import rank_rows
from sklearn_seq._utils.types import Floats, Ints


def distinct_events(left: Ints, right: Ints) -> Ints:
    """Return the events that are in either array, sorted and without repeats."""
    both = np.vstack([left, right])
    return both[rank_rows(both.T, len(both))[0]]


def add_tallies(left: tuple[Ints, Floats], right: tuple[Ints, Floats]) -> tuple[Ints, Floats]:
    """Add two tallies, each of which is an array of events and the count of each event."""
    events = np.vstack([left[0], right[0]])
    counts = np.concatenate([left[1], right[1]])
    member, rank = rank_rows(events.T, len(events))
    return events[member], np.bincount(rank, counts, len(member)).astype(float)


def find_events(events: Ints, wanted: Ints) -> Ints:
    """Return the index of each `wanted` event among the distinct `events`, or -1 if absent."""
    both = np.vstack([events, wanted])
    member, rank = rank_rows(both.T, len(both))
    index_of_rank = np.full(len(member), -1)
    index_of_rank[rank[: len(events)]] = np.arange(len(events))
    return index_of_rank[rank[len(events) :]]

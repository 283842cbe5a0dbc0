"""The command compares several channels as one state, which is their combination.

The report prints the body of this function among the lines that fit the winner again. That is why
the body holds its own imports, and the function has no docstring.
"""

from typing import Any


def combine_channels(panel: Any) -> Any:
    from itertools import pairwise

    import numpy as np
    import pandas as pd

    steps = pd.concat(panel.data)
    is_seen = steps[panel.channels].notna().to_numpy()
    is_complete = is_seen.all(axis=1)
    state, counts_alone = np.full(len(steps), "", dtype=object), False
    for name, is_there in zip(panel.channels, is_seen.T, strict=True):
        labels = steps[name].astype(object)
        state[is_there] += [f", {name}: {label}" for label in labels[is_there]]
        # A label that is never seen with all the other channels, such as dead, needs none of them.
        counts_alone |= is_there & ~labels.isin(labels[is_complete]).to_numpy()
    steps = steps.drop(columns=panel.channels)
    combined = pd.Series(state).str[2:].where(is_complete | counts_alone)
    steps.insert(0, panel.channels[0], combined.to_numpy())
    bounds = np.cumsum([0, *map(len, panel.data)])
    frames = [steps.iloc[start:stop] for start, stop in pairwise(bounds)]
    result = type(panel)(**{**panel, "data": frames, "channels": None})
    if steps.shape[1] == 1 and len({frame.index[0] for frame in frames if len(frame)}) == 1:
        rows = [frame.iloc[:, 0].to_dict() for frame in frames]  # Every family takes a wide frame.
        result.data = pd.DataFrame(rows, panel.ids, max(frames, key=len).index)
    return result

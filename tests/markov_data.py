"""The public data sets of the R package march, with the `max_order` of their reference values."""

import numpy as np

from sklearn_seq.io import sequences_from_long


def load(dataset, name):
    frame = dataset(name)
    if name == "employment":
        frames = sequences_from_long(frame, "id", "age", "status", ["gender", "health"])
        return np.array(frames), 2
    return ([frame["phrase"]], 4) if name == "pewee" else (frame, 3)

"""A small panel for the tests of reading."""

import pandas as pd

EXPECTED = [["work", "work", "école"], ["école", None, "work"], ["home", "home", None]]
WIDE = pd.DataFrame(
    EXPECTED, pd.Index([7, 8, 10], name="id"), ["y2019", "y2020", "y2021"]
).reset_index()
LONG = pd.DataFrame(
    [
        (id, 2019 + t, state)
        for id, row in zip(WIDE["id"], EXPECTED, strict=True)
        for t, state in enumerate(row)
    ],
    columns=["id", "year", "state"],
)


def rows(frame):
    """The cells, with None for a missing one."""
    return [[None if pd.isna(cell) else cell for cell in row] for row in frame.to_numpy(object)]

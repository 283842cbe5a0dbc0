"""What the sections may read of a comparison."""

from typing import Any, Protocol

import pandas as pd

from sklearn_seq.compare._sections.blocks import Section
from sklearn_seq.compare._study import Study


class Results(Protocol):
    """The attributes of `Comparison`. It imports the sections, so they cannot import it."""

    table: pd.DataFrame
    best_estimator_: Any
    fold_scores_: pd.DataFrame
    notes: list[str]
    _study: Study
    _seed: int
    _paper_scores: pd.DataFrame | None

    @property
    def _sections(self) -> list[Section]: ...

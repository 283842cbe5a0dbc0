"""Statistics of independence in two-way tables, and their conditional null distributions.

Each function takes tables in the last two axes of an array. An ordinal statistic ranks the
columns, and Jonckheere's also the rows.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtr, xlogy

from sklearn_seq._utils.limits import batch_size
from sklearn_seq._utils.types import Array, Floats
from sklearn_seq.graphical._discrete import ratio

SEQUENTIAL_EXTREMES = 20  # A sequential test stops at so many, as `ci_test` promises.


def p_value(statistic: Floats | float, df: Floats | float) -> Floats:
    """Find the upper tail of χ². With no degrees of freedom there is no evidence, and it is 1."""
    return np.where(np.equal(df, 0), 1.0, chdtrc(np.asarray(df, dtype=np.float64), statistic))


class SliceStatistic(NamedTuple):
    """A statistic that adds up over slices.

    Under independence it is either χ², and `null` gives its df; or it is normal about a `mean`,
    and `null` gives its variance.
    """

    value: Callable[[Floats], Floats]
    null: Callable[[Floats], Floats]
    mean: Callable[[Floats], Floats] | None = None

    def departure(self, tables: Floats) -> Floats:
        """Find the value, less its mean if the statistic is normal."""
        return self.value(tables) - (self.mean(tables) if self.mean else 0.0)

    def p_value(self, departure: Floats, null: Floats) -> Floats:
        if self.mean is None:
            return p_value(departure, null)
        return 2 * ndtr(-ratio(np.abs(departure), np.sqrt(np.maximum(null, 0.0))))


def _margins(tables: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the sums of the rows, those of the columns, and the total."""
    rows = tables.sum(axis=-1)
    return rows, tables.sum(axis=-2), rows.sum(axis=-1)


def expected_counts(tables: Floats) -> Floats:
    """Find the tables with the same margins in which rows and columns are independent."""
    rows, columns, total = _margins(tables)
    return rows[..., :, None] * ratio(columns, total[..., None])[..., None, :]


def _deviance(tables: Floats) -> Floats:
    expected = expected_counts(tables)
    return np.maximum(2 * xlogy(tables, ratio(tables, expected)).sum(axis=(-2, -1)), 0.0)


def _pearson(tables: Floats) -> Floats:
    expected = expected_counts(tables)
    return ratio((tables - expected) ** 2, expected).sum(axis=(-2, -1))


def table_df(tables: Floats) -> Floats:
    """Count the degrees of freedom of the rows and columns that are not empty."""
    rows, columns, _ = _margins(tables)
    return ((rows > 0).sum(axis=-1) - 1).clip(0) * ((columns > 0).sum(axis=-1) - 1)


def _ranks(tables: Floats) -> tuple[Floats, Floats]:
    """Find each row's sum of midranks less its mean, and the sample variance of the midranks."""
    _, columns, total = _margins(tables)
    centred = columns.cumsum(axis=-1) - columns / 2 - total[..., None] / 2
    spread = ratio((columns * centred**2).sum(axis=-1), total - 1)
    return (tables * centred[..., None, :]).sum(axis=-1), spread


def _kruskal(tables: Floats) -> Floats:
    sums, spread = _ranks(tables)
    return ratio(ratio(sums**2, tables.sum(axis=-1)).sum(axis=-1), spread)


def _kruskal_df(tables: Floats) -> Floats:
    rows, columns, _ = _margins(tables)
    return ((rows > 0).sum(axis=-1) - 1) * ((columns > 0).sum(axis=-1) > 1)


def _wilcoxon(tables: Floats) -> Floats:
    return _ranks(tables)[0][..., 0] + _wilcoxon_mean(tables)


def _wilcoxon_mean(tables: Floats) -> Floats:
    rows, _, total = _margins(tables)
    return rows[..., 0] * (total + 1) / 2


def _wilcoxon_variance(tables: Floats) -> Floats:
    rows, _, total = _margins(tables)
    return rows[..., 0] * (total - rows[..., 0]) / total * _ranks(tables)[1]


def _jonckheere(tables: Floats) -> Floats:
    """Count the pairs of cases that rise in row and column; a tie in the column counts half."""
    above = tables.cumsum(axis=-2) - tables
    return (tables * (above.cumsum(axis=-1) - above / 2)).sum(axis=(-2, -1))


def _jonckheere_mean(tables: Floats) -> Floats:
    rows, _, total = _margins(tables)
    return (total**2 - (rows**2).sum(axis=-1)) / 4


def _jonckheere_variance(tables: Floats) -> Floats:
    """Find the variance from the ordered pairs and triples of cases that are not all tied."""
    *sides, n = _margins(tables)
    n_pairs, n_triples = n * (n - 1), n * (n - 1) * (n - 2)
    pairs = [n_pairs - (x * (x - 1)).sum(axis=-1) for x in sides]
    triples = [n_triples - (x * (x - 1) * (x - 2)).sum(axis=-1) for x in sides]
    return ratio(pairs[0] * pairs[1], 8 * n_pairs) + ratio(triples[0] * triples[1], 36 * n_triples)


STATISTICS = {
    "deviance": SliceStatistic(_deviance, table_df),
    "pearson": SliceStatistic(_pearson, table_df),
    "wilcoxon": SliceStatistic(_wilcoxon, _wilcoxon_variance, _wilcoxon_mean),
    "kruskal": SliceStatistic(_kruskal, _kruskal_df),
    "jonckheere": SliceStatistic(_jonckheere, _jonckheere_variance, _jonckheere_mean),
}


def simulate(
    statistic: SliceStatistic,
    tables: Floats,
    n_draws: int,
    sequential: bool,
    rng: np.random.Generator,
) -> tuple[float, Floats, int]:
    """Draw tables with the margins of each slice; return the p-value, the slices', and the draws.

    A `sequential` test stops once enough draws are as extreme as the data (Besag and Clifford).
    """
    from scipy.stats import random_table

    observed = statistic.departure(tables)
    enough = SEQUENTIAL_EXTREMES if sequential else np.inf
    batch = min(100 if sequential else n_draws, batch_size(8 * max(tables[0].size, len(tables))))
    n_done, n_extreme, by_slice = 0, 0, np.zeros(len(tables))
    while n_done < n_draws and n_extreme < enough:
        drawn = np.tile(observed, (min(batch, n_draws - n_done), 1))
        for s in np.flatnonzero(table_df(tables)):  # The margins of any other slice fix it.
            rows, columns, _ = (np.rint(margin).astype(np.int64) for margin in _margins(tables[s]))
            random = np.zeros((len(drawn), *tables[s].shape))
            i, j = np.ix_(rows > 0, columns > 0)
            random[:, i, j] = random_table.rvs(
                rows[rows > 0], columns[columns > 0], size=len(drawn), random_state=rng
            )
            drawn[:, s] = statistic.departure(random)
        running = n_extreme + _as_extreme(drawn.sum(axis=1), observed.sum()).cumsum()
        n_used = min(len(drawn), 1 + int(np.searchsorted(running, enough)))
        n_done, n_extreme = n_done + n_used, int(running[n_used - 1])
        by_slice += _as_extreme(drawn[:n_used], observed).sum(axis=0)
    extra = int(n_extreme < enough)  # Unless the test stopped early, the data count as a draw.
    return (n_extreme + extra) / (n_done + extra), (by_slice + 1) / (n_done + 1), n_done


def _as_extreme(drawn: Floats, observed: Floats) -> Array:
    return np.abs(drawn) >= np.abs(observed) * (1 - 1e-9) - 1e-9

"""Simulated data sets."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.utils import check_random_state

from sklearn_seq._utils.checks import check_number
from sklearn_seq._utils.limits import check_memory, check_sample_size, check_work


def make_haplotypes(
    n_samples: int = 1000,
    n_markers: int = 100,
    *,
    n_founders: int = 20,
    recombination_rate: float = 0.01,
    mutation_rate: float = 0.001,
    random_state: int | np.random.RandomState | None = None,
) -> NDArray[np.uint8]:
    """Simulate binary haplotypes as mosaics of a few founders.

    Each haplotype copies one founder from marker to marker, now and then draws a new founder, and
    now and then miscopies an allele. Nearby markers are therefore dependent, and the dependence
    fades with distance. Beyond the result, memory use is a few numbers per haplotype.

    Parameters
    ----------
    n_samples : int, default=1000
        The number of haplotypes.
    n_markers : int, default=100
        The number of markers.
    n_founders : int, default=20
        The number of founders, at least 2. At every marker some carry each allele. As in a
        neutral population, allele 1 is carried by k of them with probability proportional to 1/k.
    recombination_rate : float, default=0.01
        The probability of drawing a founder anew between two adjacent markers. At 0 each
        haplotype copies one founder throughout, and at 1 the markers are independent.
    mutation_rate : float, default=0.001
        The probability that an allele is flipped as it is copied.
    random_state : int, RandomState or None, default=None
        Pass an integer for the same haplotypes on every call.

    Returns
    -------
    ndarray of uint8, shape (n_samples, n_markers)
        Alleles, 0 or 1, with one haplotype in each row.

    See Also
    --------
    APFADensity : A model that suits such data.

    Examples
    --------
    >>> from sklearn_seq.datasets import make_haplotypes
    >>> X = make_haplotypes(200, 30, random_state=0)
    >>> X.shape, X.dtype
    ((200, 30), dtype('uint8'))
    """
    check_number("n_samples", n_samples, 1, integer=True)
    check_number("n_markers", n_markers, 1, integer=True)
    check_number("n_founders", n_founders, 2, integer=True)
    check_number("recombination_rate", recombination_rate, 0, 1)
    check_number("mutation_rate", mutation_rate, 0, 1)
    rng = check_random_state(random_state)

    spectrum = 1 / np.arange(1, n_founders)
    carriers = 1 + rng.choice(n_founders - 1, size=n_markers, p=spectrum / spectrum.sum())
    haplotypes = np.empty((n_samples, n_markers), dtype=np.uint8)
    founder = rng.randint(n_founders, size=n_samples)
    for marker in range(n_markers):
        founder_alleles = rng.permutation(n_founders) < carriers[marker]
        mutates = rng.random_sample(n_samples) < mutation_rate
        haplotypes[:, marker] = founder_alleles[founder] ^ mutates
        recombines = rng.random_sample(n_samples) < recombination_rate
        founder[recombines] = rng.randint(n_founders, size=np.count_nonzero(recombines))
    return haplotypes


def make_markov_sequences(
    n_samples: int = 200,
    length: int = 20,
    *,
    n_symbols: int = 3,
    order: int = 1,
    concentration: float = 0.5,
    random_state: int | np.random.RandomState | None = None,
) -> NDArray[np.int64]:
    """Simulate sequences from a random homogeneous Markov chain.

    Parameters
    ----------
    n_samples : int, default=200
        The number of sequences.
    length : int, default=20
        The number of symbols in each.
    n_symbols : int, default=3
        The size of the alphabet.
    order : int, default=1
        How many symbols the next one depends on. The first `order` symbols are uniform.
    concentration : float, default=0.5
        The parameter of the symmetric Dirichlet distribution that each row of the transition
        table is drawn from. Lower values make the sequences easier to predict.
    random_state : int, RandomState or None, default=None
        Pass an integer for the same data on every call.

    Returns
    -------
    ndarray of shape (n_samples, length)
        Symbols from 0 to `n_symbols` − 1.

    See Also
    --------
    MarkovChain.from_parameters : A chain with given probabilities, from which to sample.

    Examples
    --------
    >>> from sklearn_seq.datasets import make_markov_sequences
    >>> make_markov_sequences(5, 8, order=2, random_state=0).shape
    (5, 8)
    """
    check_number("n_samples", n_samples, 1, integer=True)
    check_number("length", length, 1, integer=True)
    check_number("n_symbols", n_symbols, 2, integer=True)
    check_number("order", order, 0, 62, integer=True)
    check_number("concentration", concentration, 0.01)
    _check_table_size(n_symbols, order)
    check_sample_size(n_samples, length + n_symbols)
    rng = check_random_state(random_state)

    table = rng.dirichlet(np.full(n_symbols, concentration), size=n_symbols**order)
    X = rng.randint(n_symbols, size=(n_samples, length)).astype(np.int64)
    for t in range(order, length):
        X[:, t] = _draw(table[X[:, t - order : t] @ n_symbols ** np.arange(order)], rng)
    return X


def make_table(
    n_samples: int = 1000,
    n_columns: int = 6,
    *,
    n_symbols: int = 2,
    concentration: float = 0.5,
    random_state: int | np.random.RandomState | None = None,
) -> pd.DataFrame:
    """Simulate a categorical table whose dependence graph is a random tree.

    Parameters
    ----------
    n_samples : int, default=1000
        The number of rows.
    n_columns : int, default=6
        Each column but the first depends on one earlier column.
    n_symbols : int, default=2
        The number of labels in each column.
    concentration : float, default=0.5
        The parameter of the symmetric Dirichlet distribution that each conditional distribution
        is drawn from. Lower values make the dependence stronger.
    random_state : int, RandomState or None, default=None
        Pass an integer for the same data on every call.

    Returns
    -------
    DataFrame of shape (n_samples, n_columns)
        Columns "x0", "x1" and so on. `attrs["edges"]` lists the edges of the tree.

    See Also
    --------
    LogLinearModel : A model that can recover the graph.

    Examples
    --------
    >>> from sklearn_seq.datasets import make_table
    >>> make_table(100, 2, random_state=0).attrs["edges"]
    [('x0', 'x1')]
    """
    check_number("n_samples", n_samples, 1, integer=True)
    check_number("n_columns", n_columns, 1, integer=True)
    check_number("n_symbols", n_symbols, 2, integer=True)
    check_number("concentration", concentration, 0.01)
    _check_table_size(n_symbols, order=1)
    check_sample_size(n_samples, n_columns + n_symbols)
    rng = check_random_state(random_state)

    columns = {"x0": rng.randint(n_symbols, size=n_samples).astype(np.int64)}
    edges = []
    for j in range(1, n_columns):
        parent, child = f"x{rng.randint(j)}", f"x{j}"
        table = rng.dirichlet(np.full(n_symbols, concentration), size=n_symbols)
        columns[child] = _draw(table[columns[parent]], rng)
        edges.append((parent, child))
    frame = pd.DataFrame(columns)
    frame.attrs["edges"] = edges
    return frame


def _check_table_size(n_symbols: int, order: int) -> None:
    size = int(n_symbols) ** (int(order) + 1)
    what, remedy = f"A table of order {order} for {n_symbols:,} symbols", "Take a smaller one."
    check_memory(8 * size, what, remedy)
    check_work(100 * size, what, remedy)  # A gamma variate for each probability.


def _draw(probabilities: NDArray[np.float64], rng: np.random.RandomState) -> NDArray[np.int64]:
    """Draw one symbol from each row of probabilities."""
    uniforms = rng.random_sample((len(probabilities), 1))
    return (probabilities[:, :-1].cumsum(axis=1) <= uniforms).sum(axis=1)

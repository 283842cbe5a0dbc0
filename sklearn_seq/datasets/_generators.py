"""Simulated data sets."""

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import check_random_state

from sklearn_seq._core.checks import check_number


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

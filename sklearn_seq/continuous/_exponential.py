"""A vector times exp(QΔt), and the gradient of that product, by uniformisation.

With λ the highest rate of leaving any state, R = I + Q/λ is a transition matrix, and
exp(QΔt) = Σ Poisson(n; λΔt) Rⁿ. No term is negative, so small probabilities keep their precision,
and the eigenvalues of Q do not matter. The gradient is that of this sum, taken in reverse, and
costs the same however many parameters there are.

The series has about λΔt terms, which is millions where a fit tries a move that is as good as
instant. So a long interval is halved until it is short, and the matrix of that part is squared.
"""

import math
from typing import NamedTuple

import numpy as np

from sklearn_seq._utils.jit import lean_kernel, subroutine
from sklearn_seq._utils.types import Floats, Ints

_MOST_JUMPS = 16.0  # An interval with a higher λΔt is halved.
# The series ends when its terms fall to this part of the first that can reach every state. Under
# `_MOST_JUMPS`, that takes fewer than `MOST_TERMS` more.
_NEGLIGIBLE, MOST_TERMS = 1e-13, 100


class Series(NamedTuple):
    """Room for one interval. The caller sets `rates`, and `advance` leaves the rest for `retreat`.

    Move j leads from `sources[j]` to `targets[j]`.
    """

    sources: Ints
    targets: Ints
    rates: Floats  # (n_moves,)
    jump: Floats  # (n_moves,) the entry of R for each move
    stay: Floats  # (n_states,) the diagonal of R
    size: Ints  # (2,) the number of terms, and that of halvings
    poisson: Floats  # (n_terms,) the weight of each term
    powers: Floats  # (n_terms, n_states) the vector times each power of R
    squares: Floats  # [m] is the transition matrix over 2^m equal parts of a long interval
    vectors: Floats  # (2, n_states) work space
    matrices: Floats  # (2, n_states, n_states) work space

    @classmethod
    def allocate(cls, moves: Ints, n_states: int, log_most_jumps: float) -> "Series":
        """Make room for intervals in which log(λΔt) is at most `log_most_jumps`."""
        # Unsigned indices spare the kernels a test for negative ones.
        sources, targets = np.array(moves.T, dtype=np.uint32, order="C")
        rates, jump = np.zeros((2, len(moves)))
        stay, size = np.zeros(n_states), np.zeros(2, dtype=np.int64)
        powers = np.zeros((n_states + MOST_TERMS, n_states))
        poisson = np.zeros(len(powers))
        squares = np.zeros((math.ceil(log_most_jumps / math.log(2)), n_states, n_states))
        work = np.zeros((2, n_states)), np.zeros((2, n_states, n_states))
        return cls(sources, targets, rates, jump, stay, size, poisson, powers, squares, *work)


@subroutine
def advance(series: Series, duration: float, vector: Floats, out: Floats) -> None:
    """Set `out` to `vector` times exp(QΔt)."""
    n_jumps, n_halvings = _uniformize(series) * duration, 0
    while n_jumps > _MOST_JUMPS and n_halvings + 1 < len(series.squares):
        n_jumps /= 2
        n_halvings += 1
    n_states, poisson = len(vector), series.poisson
    chance = poisson[0] = math.exp(-n_jumps)
    for n in range(1, len(poisson)):
        chance *= n_jumps / n
        poisson[n] = chance
        if n >= n_states and chance <= _NEGLIGIBLE * poisson[n_states - 1]:
            break
    series.size[0], series.size[1] = n, n_halvings
    if n_halvings:
        _advance_by_squares(series, vector, out)
    else:
        _sum_powers(series, vector, out)


@subroutine
def retreat(series: Series, vector: Floats, backward: Floats, by_rate: Floats) -> None:
    """Undo `advance`: set `backward` to exp(QΔt) times itself.

    Also add to `by_rate` the gradient of vector · exp(QΔt) · backward by the log rates.
    """
    if series.size[1]:
        _retreat_by_squares(series, vector, backward, by_rate)
    else:
        _reverse_powers(series, backward, by_rate)


@subroutine
def _uniformize(series: Series) -> float:
    """Set R from the rates, and return λ."""
    leaving, highest = series.stay, 1e-300
    leaving[:] = 0.0
    for j in range(len(series.rates)):
        leaving[series.sources[j]] += series.rates[j]
        highest = max(highest, leaving[series.sources[j]])
    for j in range(len(series.rates)):
        series.jump[j] = series.rates[j] / highest
    for state in range(len(leaving)):
        series.stay[state] = 1 - leaving[state] / highest
    return highest


@subroutine
def _sum_powers(series: Series, vector: Floats, out: Floats) -> None:
    """Set `out` to Σ poisson[n] · vector · Rⁿ, and keep the powers. It may be `vector` itself."""
    powers, n_states = series.powers, len(vector)
    for state in range(n_states):
        powers[0, state], out[state] = vector[state], 0.0
    for n in range(series.size[0]):
        for state in range(n_states):
            out[state] += series.poisson[n] * powers[n, state]
            powers[n + 1, state] = powers[n, state] * series.stay[state]
        for j in range(len(series.jump)):
            powers[n + 1, series.targets[j]] += powers[n, series.sources[j]] * series.jump[j]


@subroutine
def _reverse_powers(series: Series, backward: Floats, by_rate: Floats) -> None:
    """Set `backward` to Σ poisson[n] · Rⁿ · backward, by Horner's rule.

    Raising a rate moves probability from staying to its move. So each partial sum, `later`, adds to
    the gradient what the n-th power holds at the source, times what the move gains over staying.
    """
    later, current = series.vectors[0], series.vectors[1]
    later[:] = 0.0
    for n in range(series.size[0] - 1, -1, -1):
        for state in range(len(backward)):
            current[state] = series.poisson[n] * backward[state] + series.stay[state] * later[state]
        for j in range(len(by_rate)):
            source, arrived = series.sources[j], later[series.targets[j]]
            current[source] += series.jump[j] * arrived
            by_rate[j] += series.powers[n, source] * series.jump[j] * (arrived - later[source])
        later, current = current, later
    for state in range(len(backward)):
        backward[state] = later[state]


@lean_kernel
def _advance_by_squares(series: Series, vector: Floats, out: Floats) -> None:
    """Find the matrix of one part of the interval row by row, and square it for each halving."""
    squares, states = series.squares, range(len(vector))
    for r in states:
        _sum_row(series, r, squares[0, r])
    for m in range(series.size[1]):
        for r in states:
            total = _times_matrix(squares[m, r], squares[m], squares[m + 1, r])
            for s in states:  # Otherwise each squaring would double the error of the row's sum.
                squares[m + 1, r, s] /= total
    _times_matrix(vector, squares[series.size[1]], out)


@lean_kernel
def _retreat_by_squares(series: Series, vector: Floats, backward: Floats, by_rate: Floats) -> None:
    """If A is the gradient by the entries of M², then AMᵀ + MᵀA is that by the entries of M."""
    squares, states, at_end = series.squares, range(len(vector)), series.vectors[0]
    by_square, by_root = series.matrices[0], series.matrices[1]
    for s in states:
        at_end[s], backward[s] = backward[s], 0.0
    for r in states:
        for s in states:
            by_square[r, s] = vector[r] * at_end[s]
            backward[r] += squares[series.size[1], r, s] * at_end[s]
    for m in range(series.size[1] - 1, -1, -1):
        for r in states:
            for s in states:
                by_root[r, s] = 0.0
                for k in states:
                    by_root[r, s] += by_square[r, k] * squares[m, s, k]
                    by_root[r, s] += squares[m, k, r] * by_square[k, s]
        by_square, by_root = by_root, by_square
    for r in states:  # Only the powers of each row are wanted again, and not its sum.
        _sum_row(series, r, by_root[r])
        _reverse_powers(series, by_square[r], by_rate)


@lean_kernel
def _sum_row(series: Series, state: int, out: Floats) -> None:
    """`_sum_powers` for the vector that is sure of `state`, which gives one row of the matrix."""
    out[:] = 0.0
    out[state] = 1.0
    _sum_powers(series, out, out)


@subroutine
def _times_matrix(vector: Floats, matrix: Floats, out: Floats) -> float:
    """Set `out` to the product, and return its sum."""
    total = 0.0
    for s in range(len(out)):
        out[s] = 0.0
        for r in range(len(vector)):
            out[s] += vector[r] * matrix[r, s]
        total += out[s]
    return total

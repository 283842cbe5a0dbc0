"""Sets of variables as the bits of Python integers.

Variable v is in a set if bit v is 1, so `a & b` is an intersection, `a | b` a union and `a & ~b` a
difference. Variables are numbered with the discrete ones first. So `sizes`, which has the number of
labels of each discrete variable, also tells which variables are discrete.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import combinations, groupby

VariableSet = int
Edge = tuple[int, int]
"""The numbers of two variables, the lower one first."""


def members(variables: VariableSet) -> list[int]:
    """List the numbers in a set, in increasing order."""
    found = []
    while variables:
        lowest = variables & -variables
        found.append(lowest.bit_length() - 1)
        variables ^= lowest
    return found


def set_of(numbers: Iterable[int]) -> VariableSet:
    variables = 0
    for number in numbers:
        variables |= 1 << number
    return variables


def first(n: int) -> VariableSet:
    """Return the set of 0, 1, …, n − 1."""
    return (1 << n) - 1


def union(sets: Iterable[VariableSet]) -> VariableSet:
    result = 0
    for variables in sets:
        result |= variables
    return result


def is_subset(small: VariableSet, large: VariableSet) -> bool:
    return small & large == small


def maximal(sets: Iterable[VariableSet]) -> tuple[VariableSet, ...]:
    """Keep the non-empty sets that lie in no other, and sort them.

    The largest go first. Each is compared only with the larger ones that hold its highest variable.
    """
    kept = []
    larger_with = defaultdict[int, list[VariableSet]](list)
    for _, alike in groupby(sorted(set(sets) - {0}, key=int.bit_count)[::-1], int.bit_count):
        new = [s for s in alike if not any(s & t == s for t in larger_with[s.bit_length() - 1])]
        for variables in new:
            for v in members(variables):
                larger_with[v].append(variables)
        kept += new
    return tuple(sorted(kept))


def n_cells(variables: VariableSet, sizes: Sequence[int]) -> int:
    """Count the cells in the table of the discrete variables of a set."""
    return math.prod(sizes[v] for v in members(variables & first(len(sizes))))


def renumber(variables: VariableSet, within: Sequence[int]) -> VariableSet:
    """Number the variables of a set by their positions in `within`, and drop those not in it."""
    return sum(1 << position for position, v in enumerate(within) if variables >> v & 1)


def subsets(sets: Iterable[VariableSet]) -> list[tuple[int, ...]]:
    """List all subsets of any of these sets, the empty one included, the smallest first."""
    lists = [members(variables) for variables in {0, *sets}]
    found = {part for each in lists for n in range(len(each) + 1) for part in combinations(each, n)}
    return sorted(found, key=lambda part: (len(part), part))

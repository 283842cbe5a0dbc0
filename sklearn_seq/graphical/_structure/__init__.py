"""Which interactions a model has, whatever the data.

A set of variables is the bits of an integer (`sets`), and a graph is the set of neighbours of each
vertex (`chordal`). A `Structure` is a hierarchical model, read from a `formula`. `limits` refuses
those that are too large.
"""

from sklearn_seq.graphical._structure.chordal import (
    CliqueTree,
    Family,
    Graph,
    clique_tree,
    components,
    perfect_order,
    reachable,
    shared_neighbours,
    stays_chordal,
    toggle,
)
from sklearn_seq.graphical._structure.formula import (
    Names,
    Term,
    limit_order,
    read_edges,
    read_sets,
    read_terms,
    write_formula,
)
from sklearn_seq.graphical._structure.limits import (
    CHUNK,
    MAX_CELLS,
    FitOptions,
    OutOfReachError,
    check_cells,
    check_cliques,
    show_count,
)
from sklearn_seq.graphical._structure.sets import (
    first,
    is_subset,
    members,
    n_cells,
    renumber,
    set_of,
    union,
)
from sklearn_seq.graphical._structure.structure import (
    Structure,
    Zeros,
    count_effects,
    saturated_dimension,
)

__all__ = [
    "CHUNK",
    "MAX_CELLS",
    "CliqueTree",
    "Family",
    "FitOptions",
    "Graph",
    "Names",
    "OutOfReachError",
    "Structure",
    "Term",
    "Zeros",
    "check_cells",
    "check_cliques",
    "clique_tree",
    "components",
    "count_effects",
    "first",
    "is_subset",
    "limit_order",
    "members",
    "n_cells",
    "perfect_order",
    "reachable",
    "read_edges",
    "read_sets",
    "read_terms",
    "renumber",
    "saturated_dimension",
    "set_of",
    "shared_neighbours",
    "show_count",
    "stays_chordal",
    "toggle",
    "union",
    "write_formula",
]

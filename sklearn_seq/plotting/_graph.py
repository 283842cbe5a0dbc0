"""The picture of a graphical model."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from sklearn_seq._utils.checks import check_choice, check_flag, check_number, list_some
from sklearn_seq._utils.types import Floats
from sklearn_seq._utils.unwrap import unwrap_estimator
from sklearn_seq.plotting import _style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_LABELLED = 120  # The names of more nodes would overlap.
# Kamada and Kawai's layout is the clearest but slow, so a larger part is laid out by forces.
_MAX_STRESS_NODES = 300
_KINDS: dict[str, dict[str, Any]] = {
    "discrete": {"marker": "s", "facecolor": _style.PALETTE[0], "edgecolor": _style.PALETTE[0]},
    "continuous": {"marker": "o", "facecolor": "white", "edgecolor": _style.PALETTE[5]},
}


def plot_graph(
    model: Any,
    *,
    layout: str | Mapping[Hashable, tuple[float, float]] = "auto",
    node_labels: bool | None = None,
    legend: bool = True,
    max_nodes: int = 2000,
    ax: Axes | None = None,
) -> Axes:
    """Draw the dependence graph of a log-linear, Gaussian or mixed model.

    Discrete variables are filled squares, and continuous ones open circles. Two variables without
    an edge are independent given all the others.

    Parameters
    ----------
    model : estimator
        A fitted graphical model, or a fitted pipeline or search that ends in one.
    layout : {"auto", "circle"} or dict, default="auto"
        "auto" keeps neighbours close, and the connected parts apart. "circle" goes clockwise in
        the order of the columns, so that models of the same data are easy to compare. A dict
        gives the (x, y) of each variable.
    node_labels : bool, default=None
        Whether to name the nodes. By default, if there are at most 120.
    legend : bool, default=True
        Whether to add a key when there are nodes of both kinds.
    max_nodes : int, default=2000
        Refuse to draw more variables than this.
    ax : matplotlib.axes.Axes, default=None
        Where to draw. By default, a new figure sized to the graph.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    See Also
    --------
    sklearn_seq.graphical.LogLinearModel : A graph of categorical variables.
    sklearn_seq.graphical.GaussianGraphicalModel : A graph of continuous variables.
    sklearn_seq.graphical.MixedGraphicalModel : A graph of both kinds.

    References
    ----------
    Højsgaard, S. Graphical Interaction Models and the gRim package. Vignette of the R package gRim.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_seq import LogLinearModel
    >>> from sklearn_seq.plotting import plot_graph
    >>> X = pd.DataFrame({"rain": [0, 1] * 20, "wet": [0, 1] * 20})
    >>> ax = plot_graph(LogLinearModel().fit(X))
    >>> [label.get_text() for label in ax.texts]
    ['rain', 'wet']
    """
    _style.require_matplotlib("plot_graph")
    from matplotlib.collections import LineCollection

    graph = _find_graph(model)
    check_number("max_nodes", max_nodes, 1, integer=True)
    if len(graph) > max_nodes:
        raise ValueError(
            f"The graph has {len(graph):,} nodes, above max_nodes={max_nodes:,}. Raise it, or draw "
            "part of graph_ with networkx."
        )
    labelled = len(graph) <= _MAX_LABELLED if node_labels is None else node_labels
    check_flag("node_labels", labelled)
    place = _place(graph, layout)

    side = float(np.clip(1.3 * math.sqrt(len(graph)), 3.5, 12))
    ax = _style.get_axes(ax, (1.25 * side, side))
    width = float(np.clip(12 / math.sqrt(graph.number_of_edges() + 1), 0.5, 1.4))
    lines = [(place[u], place[v]) for u, v in graph.edges]
    ax.add_collection(LineCollection(lines, colors=_style.MUTED, linewidths=width, zorder=1))
    diameter = float(np.clip(0.3 * min(_style.size_in_points(ax)) / math.sqrt(len(graph)), 3, 10))
    handles = {}
    for kind, style in _KINDS.items():
        nodes = [n for n, flag in graph.nodes(data="discrete") if flag == (kind == "discrete")]
        if nodes:
            x, y = np.transpose([place[node] for node in nodes])
            handles[kind] = ax.scatter(
                x, y, diameter**2, linewidths=diameter / 6, zorder=2, **style
            )
    if labelled:
        for node in graph:
            _label(ax, node, place[node], [place[other] for other in graph[node]], diameter)
    ax.margins(0.12)
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_axis_off()
    if legend and len(handles) > 1:
        _style.add_legend(ax, list(handles.values()), list(handles))
    return ax


def _find_graph(model: Any) -> Any:
    from sklearn_seq.graphical import _GraphicalModel as GraphicalModel

    inner, _ = unwrap_estimator(model)
    if not isinstance(inner, GraphicalModel):
        raise TypeError(
            "model must be a fitted LogLinearModel, GaussianGraphicalModel or MixedGraphicalModel, "
            f"or a fitted pipeline or search that ends in one; got {type(inner).__name__}."
        )
    return inner.graph_


def _place(graph: Any, layout: Any) -> dict[Hashable, Floats]:
    if isinstance(layout, Mapping):
        faulty = [node for node in graph if np.shape(layout.get(node, ())) != (2,)]
        if faulty:
            raise ValueError(f"layout must give an (x, y) for {list_some(faulty)} too.")
        return {node: np.array(layout[node], dtype=np.float64) for node in graph}
    check_choice("layout", layout, ["auto", "circle"])
    if layout == "auto":
        return _pack(graph)
    angles = np.linspace(0, 2 * np.pi, len(graph), endpoint=False)
    return dict(zip(graph, np.column_stack([np.sin(angles), np.cos(angles)]), strict=True))


def _pack(graph: Any) -> dict[Hashable, Floats]:
    """Lay out each connected part, and set the parts in rows, the largest first."""
    import networkx

    nodes = list(graph)
    # Numbers, unlike names, are ordered alike in every process, and so is the picture.
    numbered = networkx.convert_node_labels_to_integers(graph)
    parts = sorted(map(sorted, networkx.connected_components(numbered)), key=len, reverse=True)
    shapes = [_spread(numbered.subgraph(part), part) for part in parts]
    extents = np.array([shape.max(axis=0) + 1 for shape in shapes])
    room = max(extents[:, 0].max(), 1.2 * math.sqrt(extents.prod(axis=1).sum()))
    place: dict[Hashable, Floats] = {}
    left = top = bottom = 0.0
    for part, shape, (width, height) in zip(parts, shapes, extents, strict=True):
        if left + width > room:
            left, top = 0.0, bottom
        corner = np.array([left, top - height])
        place |= {nodes[k]: point for k, point in zip(part, shape + corner, strict=True)}
        left, bottom = left + width, min(bottom, top - height)
    return place


def _spread(graph: Any, nodes: list[int]) -> Floats:
    """Points for a connected graph, lying level from the origin, about one unit apart."""
    import networkx
    from scipy.spatial import KDTree

    if len(nodes) == 1:
        return np.zeros((1, 2))
    if len(nodes) <= _MAX_STRESS_NODES:
        start = networkx.spring_layout(graph, seed=0)
        place = networkx.kamada_kawai_layout(graph, pos=start)
    else:
        place = networkx.spring_layout(graph, pos=networkx.spectral_layout(graph), seed=0)
    points = np.array([place[node] for node in nodes])
    points -= points.mean(axis=0)
    points = points @ np.linalg.svd(points, full_matrices=False)[2].T
    points /= max(np.median(KDTree(points).query(points, k=2)[0][:, 1]), 1e-3)
    return points - points.min(axis=0)


def _label(ax: Axes, node: Hashable, point: Floats, others: list[Floats], diameter: float) -> None:
    """Write the name in the widest angle between the node's edges."""
    angles = np.sort([math.atan2(*(other - point)[::-1]) for other in others] or [-np.pi / 2])
    gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
    angle = angles[gaps.argmax()] + gaps.max() / 2
    x, y = math.cos(angle), math.sin(angle)
    ax.annotate(
        _style.label_text(node),
        (point[0], point[1]),
        xytext=(x * (0.7 * diameter + 2), y * (0.7 * diameter + 2)),
        textcoords="offset points",
        ha="left" if x > 0.4 else "right" if x < -0.4 else "center",
        va="bottom" if y > 0.4 else "top" if y < -0.4 else "center",
        fontsize=_style.FONT_SIZE,
        color=_style.INK,
        bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.7, "pad": 0.5},
        **_style.PLAIN_TEXT,
    )

"""What all plots share: the palette, the late import of matplotlib, and plain-text labels."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sklearn_seq._utils.types import Floats, Ints

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.legend import Legend

# Okabe and Ito's colour-blind-safe set. Their yellow, which vanishes as a thin line on white,
# gives way to Paul Tol's wine.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#882255", "#000000")
INK = "#333333"
MUTED = "#A0A0A0"
FONT_SIZE = 9
MAX_PANELS = 64
"""More panels are refused: they cannot be read, and thousands would take minutes to lay out."""

# Lengths on and off, in line widths: short, so that thick lines still show several dashes.
_DASHES = ("solid", (0, (2.0, 0.5)), (0, (0.7, 0.7)))
_MAX_LABEL_LENGTH = 40
# Text properties under which a user's label is drawn letter for letter. `require_matplotlib`,
# which every plot calls first, adds the fonts.
PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
# For letters that the chosen font lacks: the usual fonts of Linux, macOS and Windows.
_FALLBACK_FONTS = re.compile(
    r"(Noto Sans|Source Han Sans) (CJK )?(JP|SC|KR|Thai|Devanagari|Bengali|Tamil|Ethiopic)"
    r"|Source Han Sans|WenQuanYi (Zen|Micro) Hei|Droid Sans Fallback|IPAexGothic|NanumGothic"
    r"|Arial Unicode MS|Hiragino Sans( GB)?|PingFang SC|Apple SD Gothic Neo"
    r"|Microsoft YaHei|Yu Gothic|Malgun Gothic|Nirmala UI|Leelawadee UI"
)


class LineStyle(NamedTuple):
    """The colour and dash pattern of a line."""

    color: str
    dashes: Any


# Every style that a reader can tell apart, the clearest first.
LINE_STYLES = tuple(LineStyle(color, dashes) for dashes in _DASHES for color in PALETTE)
OTHER_STYLE = LineStyle(MUTED, "solid")


def require_matplotlib(caller: str) -> None:
    """Choose the fonts of labels, or raise with the remedy if matplotlib is absent."""
    try:
        from matplotlib import font_manager, rcParams
    except ImportError as error:
        raise ImportError(
            f"{caller} needs matplotlib, which comes with the 'plot' extra: "
            'from a clone of sklearn-seq, pip install ".[plot]"'
        ) from error
    installed = {font.name for font in font_manager.fontManager.ttflist if font.weight == 400}
    fallbacks = sorted(filter(_FALLBACK_FONTS.fullmatch, installed))
    PLAIN_TEXT["fontfamily"] = [*rcParams["font.family"], *fallbacks]


def state_colors() -> Floats:
    """The palette and two lighter tints of it, as 24 rows of red, green and blue."""
    from matplotlib.colors import to_rgb

    full = np.array([to_rgb(color) for color in PALETTE])
    return np.vstack([full + tint * (1 - full) for tint in (0.0, 0.45, 0.75)])


def get_axes(ax: Axes | None, figsize: tuple[float, float]) -> Axes:
    """Return `ax`, or the axes of a new figure of `figsize` inches if it is None."""
    from matplotlib.axes import Axes

    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(figsize=figsize, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(
            f"ax must be one matplotlib Axes, or None for a new figure; got {type(ax).__name__}."
        )
    return ax


def get_panels(
    axes: Any, n_panels: int, per_row: int, size: tuple[float, float], margin: float
) -> list[Axes]:
    """Return `axes` as a flat list with one for each panel, or those of a new figure if None.

    There each panel has the `size` in inches, and `margin` more are left for a legend.
    """
    if axes is None:
        import matplotlib.pyplot as plt

        across, down = min(n_panels, per_row), math.ceil(n_panels / per_row)
        figsize = (margin + across * size[0], down * size[1])
        figure = plt.figure(figsize=figsize, layout="constrained")
        return [figure.add_subplot(down, across, i + 1) for i in range(n_panels)]
    if np.size(axes) != n_panels:
        raise ValueError(f"axes must hold {n_panels} matplotlib Axes; got {np.size(axes)}.")
    return [get_axes(ax, size) for ax in np.ravel(axes)]


def set_title(ax: Axes, title: str) -> None:
    ax.set_title(title, fontsize=FONT_SIZE + 1, **PLAIN_TEXT)


def evenly_spaced(items: Ints, limit: int) -> Ints:
    """Return `items`, or an evenly spaced selection of them if there are more than `limit`."""
    return items[np.linspace(0, len(items) - 1, min(limit, len(items))).round().astype(int)]


def size_in_points(ax: Axes) -> tuple[float, float]:
    """Return the width and height of the axes."""
    return 72 * ax.bbox.width / ax.figure.dpi, 72 * ax.bbox.height / ax.figure.dpi


def label_text(label: object) -> str:
    """Return a label as text, cut in the middle if it would crowd out the plot."""
    text = str(label)
    if len(text) <= _MAX_LABEL_LENGTH:
        return text
    half = _MAX_LABEL_LENGTH // 2
    return f"{text[:half]}\N{HORIZONTAL ELLIPSIS}{text[1 - half :]}"


def add_legend(ax: Axes, handles: Sequence[Artist], labels: Sequence[str]) -> Legend:
    """Put a legend to the right of the axes, with every label shown as it is."""
    rows = max(1, int(size_in_points(ax)[1] / (1.5 * FONT_SIZE)))
    # The labels go in afterwards: matplotlib may drop those that start with an underscore.
    legend = ax.legend(
        handles,
        [""] * len(handles),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        ncols=math.ceil(len(handles) / rows),
        frameon=False,
        fontsize=FONT_SIZE,
        handlelength=2.5,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, **PLAIN_TEXT)
    return legend


def label_x_axis(ax: Axes, positions: Sequence[float], labels: Sequence[object]) -> None:
    """Label evenly spaced positions, turning and thinning the labels so that none overlap."""
    texts = [label_text(label) for label in labels]
    room = size_in_points(ax)[0] / len(texts)
    fits_level = 0.7 * FONT_SIZE * (max(map(len, texts)) + 1) <= room
    step = 1 if fits_level else math.ceil(1.4 * FONT_SIZE / room)
    ax.set_xticks(
        positions[::step],
        texts[::step],
        rotation=0 if fits_level else 90,
        fontsize=FONT_SIZE,
        **PLAIN_TEXT,
    )

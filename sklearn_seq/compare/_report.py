"""The sections of a comparison as one self-contained page."""

import base64
import io
from collections.abc import Callable
from importlib import resources, util
from typing import NamedTuple

import jinja2
import numpy as np

from sklearn_seq import __version__
from sklearn_seq._utils.warn import held_warnings
from sklearn_seq.compare._refit_code import refit_code
from sklearn_seq.compare._sections import Picture, Results

NO_PICTURES = "The pictures need matplotlib: pip install matplotlib, and run this again."
_DPI = 130


class Image(NamedTuple):
    """A drawn picture. If the plot refused its data there is no `url`, and the caption says why."""

    caption: str
    url: str | None = None
    width: int = 0


def has_matplotlib() -> bool:
    return util.find_spec("matplotlib") is not None


def render(
    results: Results,
    title: str,
    description: str | None,
    loading: list[str] | None = None,
    respell: Callable[[str], str] = str,
) -> bytes:
    """Fill the page's template with the sections of a comparison.

    `loading` holds the Python lines that define X and sample_weight, if they are known.
    `respell` rewrites the messages that name arguments, as the command does with its flags.
    """
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = resources.files("sklearn_seq.compare").joinpath("report.html.jinja")
    is_weighted = results._study.sample_weight is not None
    page = environment.from_string(template.read_text("utf-8")).render(
        title=title,
        facts=[line.partition(": ")[::2] for line in (description or "").splitlines()],
        assumptions=results._study.assumptions,
        sections=results._sections,
        draw=_draw if has_matplotlib() else None,
        respell=respell,
        no_pictures=NO_PICTURES,
        code=refit_code(results.best_estimator_, is_weighted, loading or []),
        version=__version__,
    )
    return page.encode("utf-8", "xmlcharrefreplace")


def _draw(picture: Picture) -> Image:
    import matplotlib.pyplot as plt

    before, buffer = set(plt.get_fignums()), io.BytesIO()
    try:
        with plt.ioff(), held_warnings() as held:
            figure = np.ravel(picture.plot())[0].figure
        figure.savefig(buffer, format="png", dpi=_DPI)
    except ValueError as error:
        return Image(f"{picture.caption} Not drawn: {error}")
    finally:
        for number in set(plt.get_fignums()) - before:
            plt.close(number)
    url = f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
    return Image(" ".join([picture.caption, *dict(held)]), url, round(96 * figure.get_figwidth()))

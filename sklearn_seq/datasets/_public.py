"""Public data sets from the R packages gRapfa, march and gRbase.

None is part of this library: each is downloaded at first use, and keeps its own licence.
"""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from sklearn_seq.datasets._download import Package, RemoteFile, fetch_r_object

_GRAPFA = Package("gRapfa", "1.0", "69adad4efb0cfca0b5b312c4aca1ab33b634b5a1", "GPL (>= 2)")
_MARCH = Package("march", "3.3.2", "ccdf036b348f3f25c18ae049243aaa673dcff26e", "GPL-2")
_GRBASE = Package("gRbase", "2.0.3", "de2eeb409c7f378e991049a097c17487f01ac927", "GPL (>= 2)")

_FILES = {
    "biofam": RemoteFile(
        _GRAPFA, "BioFam.RData", "f4dab93c15c72c43313078c11fe21b4b1471381fa8b5312f3aa3803c49781ab0"
    ),
    "mildew": RemoteFile(
        _GRAPFA,
        "mildew.raw.RData",
        "49350baf4c53e7e459bdcb433fd3a6d311917706645e00e6296e4601baacbf54",
    ),
    "wheeze": RemoteFile(
        _GRAPFA, "Wheeze.RData", "4064fcabdcfd6b4d94f764f9cd5ae16900721a9cc44bbe39ae7242f6e4ea0d5a"
    ),
    "employment": RemoteFile(
        _MARCH,
        "Employment.2.rda",
        "94699a7550a6240968a20cb62c13f7b5107568eb3f2a7ca3cd35d0be3d36c3f5",
    ),
    "pewee": RemoteFile(
        _MARCH, "pewee.rda", "c42a2738c2d8822e8b75afb79f8185436c7c95f9ca5c7a0fd27a634244e3153a"
    ),
    "reinis": RemoteFile(
        _GRBASE, "reinis.RData", "887712daf8150b0016cd0c317913ea3a43cac9e73474e1e86ee2ef04f439eeff"
    ),
    "carcass": RemoteFile(
        _GRBASE, "carcass.RData", "fe799c49097610d9f87e505ee10ef2e117cb3b829b98398ac1462b61ee17761e"
    ),
    "milkcomp": RemoteFile(
        _GRBASE,
        "milkcomp1.RData",
        "4fba0fa73f43f3387c41404131818a295d5b129c433fa9cf0a650ebf566f47c9",
    ),
}

_SHARED_DOC = """

Parameters
----------
data_home : str or path-like, optional
    The cache folder; by default that of scikit-learn.
download_if_missing : bool, default=True
    If False, a file that is not in the cache is an OSError.

Returns
-------
Bunch
    `data` is ready to fit, with `sample_weight` (None unless the rows are counted). `frame`
    is the whole table, and `DESCR` the description with credit and licence.

See Also
--------
read_sequences : Read a file of your own.
"""


def _documented(fetch: Callable[..., Bunch]) -> Callable[..., Bunch]:
    """Append the sections that the docstrings of all the fetchers share."""
    fetch.__doc__ = inspect.cleandoc(fetch.__doc__ or "") + _SHARED_DOC
    return fetch


@_documented
def fetch_biofam(*, data_home: Any = None, download_if_missing: bool = True) -> Bunch:
    """Fetch family life courses: 2,000 people, by birth cohort and yearly from age 15 to 30.

    The states are 0 with parents, 1 left home, 2 married, 3 left and married, 4 child, 5 left and
    child, 6 left, married and child, and 7 divorced.

    Credit: the 2002 biographical survey of the Swiss Household Panel.
    """
    return _bunch(fetch_biofam, _tidy(_read("biofam", data_home, download_if_missing)))


@_documented
def fetch_mildew(*, data_home: Any = None, download_if_missing: bool = True) -> Bunch:
    """Fetch 6 binary markers of 70 offspring from a cross of barley powdery mildew.

    The columns are named as in gRapfa; gRbase's copy has the same names on other columns.

    Credit: Christiansen and Giese (1990).
    """
    return _bunch(fetch_mildew, _tidy(_read("mildew", data_home, download_if_missing)))


@_documented
def fetch_wheeze(*, data_home: Any = None, download_if_missing: bool = True) -> Bunch:
    """Fetch whether each of 537 children wheezed at ages 7, 8, 9 and 10.

    Credit: the Steubenville study, as analysed by Ekholm, Smith and McDonald (1995).
    """
    return _bunch(fetch_wheeze, _tidy(_read("wheeze", data_home, download_if_missing)))


@_documented
def fetch_employment(*, data_home: Any = None, download_if_missing: bool = True) -> Bunch:
    """Fetch the employment of 845 people, every second year from age 20 to 44.

    `data` is a list with one frame per person: `status` (1 full-time employee, 2 other), `gender`
    (1 female, 2 male) and `health` (1 good, 2 bad). `frame` is the long table.

    Credit: the Swiss Household Panel (Tillmann et al. 2016).
    """
    survey = _read("employment", data_home, download_if_missing)
    status = np.asarray(survey.yRaw, dtype=np.int64)  # (person, wave)
    covariates = np.asarray(survey.cov, dtype=np.int64)  # (person, wave, covariate)
    person, wave = np.indices(status.shape).reshape(2, -1)
    states = pd.DataFrame(
        {
            "status": status.ravel(),
            "gender": covariates[:, :, 0].ravel(),
            "health": covariates[:, :, 1].ravel(),
        }
    )
    frame = pd.concat([pd.DataFrame({"id": person + 1, "age": 20 + 2 * wave}), states], axis=1)
    people = [part.reset_index(drop=True) for _, part in states.groupby(person)]
    return _bunch(fetch_employment, frame, people)


@_documented
def fetch_pewee(*, data_home: Any = None, download_if_missing: bool = True) -> Bunch:
    """Fetch the song of a wood pewee: one sequence of 1,327 phrases of three kinds.

    `data` is an array with one row, and `frame` has the phrases down one column.

    Credit: Craig (1943).
    """
    song = np.array(_read("pewee", data_home, download_if_missing).yRaw, dtype=np.int64)
    return _bunch(fetch_pewee, pd.DataFrame({"phrase": song.ravel()}), song)


@_documented
def fetch_reinis(*, data_home: Any = None, download_if_missing: bool = True) -> Bunch:
    """Fetch six binary risk factors for coronary disease in 1,841 men, as a table of counts.

    `data` has one row per cell, and `sample_weight` holds the counts.

    Credit: Reinis et al. (1981).
    """
    table = _read("reinis", data_home, download_if_missing)
    # R lists cells with the first variable changing fastest.
    frame = table.T.to_series().rename("count").reset_index()[[*table.dims, "count"]]
    frame = _tidy(frame.astype({"count": np.int64}))
    return _bunch(
        fetch_reinis, frame, frame.drop(columns="count"), frame["count"].to_numpy(copy=True)
    )


@_documented
def fetch_carcass(*, data_home: Any = None, download_if_missing: bool = True) -> Bunch:
    """Fetch seven measurements of fat and meat on the carcasses of 344 pigs.

    Credit: Busk, Olsen and Brøndum (1999).
    """
    return _bunch(fetch_carcass, _tidy(_read("carcass", data_home, download_if_missing)))


@_documented
def fetch_milkcomp(*, data_home: Any = None, download_if_missing: bool = True) -> Bunch:
    """Fetch the feed treatment and four components of the first milk of 55 sows (milkcomp1).

    Credit: Lauridsen and Danielsen (2004).
    """
    return _bunch(fetch_milkcomp, _tidy(_read("milkcomp", data_home, download_if_missing)))


def _read(name: str, data_home: Any, download_if_missing: bool) -> Any:
    return fetch_r_object(_FILES[name], data_home, download_if_missing)


def _tidy(frame: pd.DataFrame) -> pd.DataFrame:
    """Give R's frame plain names and row numbers, floats for numbers, and integers for codes."""

    def convert(column: pd.Series) -> pd.Series:
        if not isinstance(column.dtype, pd.CategoricalDtype):
            return column.astype(np.float64) if column.dtype == "Int32" else column
        levels = [str(level) for level in column.cat.categories]
        are_codes = all(level.isdigit() for level in levels)
        return column.cat.rename_categories([int(x) for x in levels] if are_codes else levels)

    frame = frame.reset_index(drop=True)
    return pd.DataFrame({str(name): convert(column) for name, column in frame.items()})


def _bunch(
    fetch: Callable[..., Bunch], frame: pd.DataFrame, data: Any = None, sample_weight: Any = None
) -> Bunch:
    """The result of the function `fetch`, whose own docstring describes the data."""
    name = fetch.__name__.removeprefix("fetch_")
    package = _FILES[name].package
    about = (fetch.__doc__ or "").removesuffix(_SHARED_DOC)
    source = f"From the R package {package.name} {package.version}. Licence: {package.licence}."
    description = f"{about.replace('Fetch', f'{name}:', 1)}\n{source}"
    data = frame if data is None else data
    return Bunch(data=data, frame=frame, sample_weight=sample_weight, DESCR=description)

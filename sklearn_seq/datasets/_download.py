"""Downloading pinned files from the public repositories of R packages, once."""

import hashlib
import http.client
import os
import urllib.request
import warnings
from pathlib import Path
from typing import Any, NamedTuple

from sklearn.datasets import get_data_home

from sklearn_seq._utils.files import atomic_write

_SERVER = "https://raw.githubusercontent.com"
_MIRROR_VARIABLE = "SKLEARN_SEQ_DATA_MIRROR"
_TIMEOUT_SECONDS = 60
_MAX_BYTES = 2**24  # No data set is so large, so a longer response is cut and fails its checksum.


class Package(NamedTuple):
    """An R package, at the commit of its repository from which files are taken."""

    name: str
    version: str
    commit: str
    licence: str


class RemoteFile(NamedTuple):
    """A file in the data folder of a package, with the checksum that a download must have."""

    package: Package
    name: str
    sha256: str

    @property
    def url(self) -> str:
        server = os.environ.get(_MIRROR_VARIABLE, _SERVER).rstrip("/")
        return f"{server}/cran/{self.package.name}/{self.package.commit}/data/{self.name}"


def fetch_r_object(remote: RemoteFile, data_home: Any, download_if_missing: bool) -> Any:
    """Return the one object in an R data file, downloading the file unless it is cached."""
    try:
        import rdata
    except ImportError as error:
        raise ImportError(
            "Fetching data needs rdata, which comes with the 'data' extra: from a clone of "
            'sklearn-seq, pip install ".[data]"'
        ) from error
    path = Path(get_data_home(data_home), "sklearn_seq", remote.package.name, remote.name)
    if not (path.is_file() and _digest(path.read_bytes()) == remote.sha256):
        if not download_if_missing:
            raise OSError(f"{path} is absent or damaged; call again with download_if_missing=True.")
        content = _download(remote, path)
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(path) as file:
            file.write(content)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Missing constructor for R class")
        (value,) = rdata.read_rda(path, default_encoding="utf-8").values()
    return value


def _download(remote: RemoteFile, path: Path) -> bytes:
    try:
        with urllib.request.urlopen(remote.url, timeout=_TIMEOUT_SECONDS) as response:
            content = response.read(_MAX_BYTES)
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise OSError(
            f"Cannot download {remote.url} ({error}). Check the connection, set "
            f"{_MIRROR_VARIABLE} to a mirror, or save the file yourself as {path}."
        ) from error
    if _digest(content) != remote.sha256:
        raise OSError(
            f"The download of {remote.url} has SHA-256 {_digest(content)}, not {remote.sha256}, "
            "and was discarded. Try again, and check that no proxy alters it."
        )
    return content


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()

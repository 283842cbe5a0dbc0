"""The saved-model file: a ZIP archive of one JSON document and some numpy arrays."""

import json
import os
import zipfile
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from sklearn.base import BaseEstimator

from sklearn_seq import __version__
from sklearn_seq._utils.files import atomic_write
from sklearn_seq.io._saving.migrations import FORMAT_VERSION
from sklearn_seq.io._saving.serialize import Reader, Writer

FORMAT = "sklearn-seq"
_DOCUMENT = "model.json"


def save(model: Any, path: str | os.PathLike[str]) -> None:
    """Write an estimator to a file that later versions can open, without pickle.

    The file is replaced in one step: if saving fails, an earlier file stays whole.

    Parameters
    ----------
    model : estimator
        Any sklearn_seq estimator, fitted or not, or a `Pipeline` of them.
    path : str or path-like
        The file to write, by convention ending in ``.sks``.

    See Also
    --------
    load : Read the file.

    Examples
    --------
    >>> import tempfile
    >>> from sklearn_seq import APFADensity
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(APFADensity().fit([[1, "a"], [2, "b"]]), f"{folder}/model.sks")
    ...     load(f"{folder}/model.sks").categories_[0].tolist()
    [1, 2]
    """
    if not isinstance(model, BaseEstimator):
        raise TypeError(f"model must be an estimator, as in save(model, path); got {model!r}.")
    writer = Writer()
    root = writer.write(model, "model")
    document = {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "written_by": __version__,
        "n_arrays": len(writer.arrays),
        "objects": writer.objects,
        "model": root,
    }
    with (
        atomic_write(Path(path)) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr(_DOCUMENT, json.dumps(document, allow_nan=False))
        for number, array in enumerate(writer.arrays):
            with archive.open(f"arrays/{number}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def load(path: str | os.PathLike[str]) -> Any:
    """Read an estimator that :func:`save` wrote. No code in the file is run.

    Parameters
    ----------
    path : str or path-like
        The file to read.

    Returns
    -------
    estimator
        As it was saved, fitted or not.

    Raises
    ------
    ValueError
        If the file is damaged, was not written by :func:`save`, or needs a newer sklearn-seq.

    See Also
    --------
    save : Write such a file.
    """
    with open(path, "rb") as file:
        try:
            return _read(file)
        except _UnreadableError as error:
            raise ValueError(f"Cannot load {os.fspath(path)}: {error}") from None
        except (MemoryError, ImportError):
            raise
        except Exception as error:  # Damage can surface as almost anything in zip, zlib or numpy.
            raise ValueError(
                f"Cannot load {os.fspath(path)}: it is truncated or damaged ({error!r}). "
                "Copy it again from its source, or save the model again."
            ) from error


class _UnreadableError(Exception):
    """The file may be whole, but is not one that this version reads."""


def _read(file: BinaryIO) -> Any:
    foreign = _UnreadableError(
        "it is not a sklearn-seq model file. Only files from sklearn_seq.io.save can be loaded; "
        "open a pickle that you trust with joblib.load."
    )
    # A file that ends within the signature of ZIP is not foreign, but truncated.
    if not b"PK\x03\x04".startswith(file.read(4)):
        raise foreign
    with zipfile.ZipFile(file) as archive:
        document = json.loads(archive.read(_DOCUMENT)) if _DOCUMENT in archive.namelist() else None
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise foreign
        if document["version"] > FORMAT_VERSION:
            raise _UnreadableError(
                f"it has format version {document['version']}, from the newer sklearn-seq "
                f"{document.get('written_by')}, and this one reads up to version {FORMAT_VERSION}. "
                "Upgrade sklearn-seq."
            )
        damaged = archive.testzip()
        if damaged is not None:
            raise zipfile.BadZipFile(f"wrong checksum of {damaged}")
        arrays = []
        for number in range(document["n_arrays"]):
            with archive.open(f"arrays/{number}.npy") as member:
                arrays.append(np.lib.format.read_array(member, allow_pickle=False))
    return Reader(document["objects"], arrays, document["version"]).read(document["model"])

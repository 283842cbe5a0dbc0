import datetime as dt
import json
import pickle
import zipfile
from decimal import Decimal
from enum import Enum
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, PredefinedSplit, RepeatedKFold
from sklearn.pipeline import make_pipeline
from toy_data import hide_cells, sticky_rows

from sklearn_seq import (
    APFAClassifier,
    APFADensity,
    BaggingDensity,
    ModelImputer,
    MTDEstimator,
    StackingDensity,
)
from sklearn_seq.io import load, save
from sklearn_seq.io._saving.serialize import Reader, Writer

X = sticky_rows(0, 40)
MODEL = APFADensity().fit(X)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.sks"


def rewrite(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    document = json.loads(members["model.json"])
    change(document, members)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (members | {"model.json": json.dumps(document)}).items():
            archive.writestr(name, content)


@pytest.mark.parametrize(
    "labels",
    [
        [1, 2**70],
        [1, "1"],
        [0.1, 2.0],
        [True, False],
        pd.Series(["é", "\ud800"], dtype=object),
        [b"a", b"\xff"],
        [(1, "a"), (2, None)],
        [Decimal("1.10"), Decimal(3)],
        [dt.date(2020, 1, 1), dt.time(12)],
        [dt.datetime(2020, 3, 29, 12, tzinfo=ZoneInfo("Europe/Zurich")), "never"],
        pd.array([1, 2], dtype="UInt8"),
        pd.Categorical(["z", "a"], categories=["z", "m", "a"], ordered=True),
        pd.cut([1, 5], [0, 2, 9]),
        pd.date_range("2020-03-29", periods=2, tz="Europe/Zurich"),
        pd.to_timedelta([1, 2], unit="D"),
        pd.period_range("2020-01", periods=2, freq="M"),
    ],
    ids=range(16),
)
def test_labels_keep_their_types(path, labels):
    frame = pd.DataFrame({7: labels})
    model = APFADensity(handle_unknown="error").fit(frame)
    save(model, path)
    before, after = model.sample(20, 0), load(path).sample(20, 0)
    assert after.equals(before) and after.dtypes.equals(frame.dtypes)
    assert list(map(type, after[7])) == list(map(type, before[7]))
    assert load(path).score(frame) == model.score(frame)


@pytest.mark.parametrize(
    "value",
    [
        pd.DataFrame({"a": ["x", None], 1: pd.array([1, None]), "c": pd.Categorical([1, 2])}),
        pd.DataFrame(np.eye(2), index=pd.MultiIndex.from_tuples([("a", 1), ("b", 2)])),
        pd.DataFrame({"empty": []}),
        pd.Series([np.inf, np.nan], index=["a", "b"], name=("x", 1)),
    ],
    ids=range(4),
)
def test_pandas_objects_come_back_equal(value):
    writer = Writer()
    node = json.loads(json.dumps(writer.write(value, "value"), allow_nan=False))
    back = Reader(writer.objects, writer.arrays).read(node)
    assert back.equals(value) and repr(back) == repr(value)


@pytest.mark.parametrize("seed", [np.random.RandomState(1), np.random.default_rng(1), np.int64(1)])
def test_unfitted_estimator_keeps_its_arguments(path, seed):
    bag = BaggingDensity(APFADensity(categories=range(3)), 2, random_state=seed)
    save(bag, path)
    assert_array_equal(load(path).fit(X).score_samples(X), bag.fit(X).score_samples(X))


def test_pipeline_keeps_its_output_and_routing_settings(path):
    with sklearn.config_context(enable_metadata_routing=True):
        classifier = APFAClassifier().set_fit_request(sample_weight="counts")
    imputer = ModelImputer(APFADensity()).set_output(transform="pandas")
    pipeline = make_pipeline(imputer, classifier).fit(X, X[:, 0])
    save(pipeline, path)
    loaded, gaps = load(path), hide_cells(X, 0.3)
    assert_array_equal(loaded.predict_proba(gaps), pipeline.predict_proba(gaps))
    assert isinstance(loaded[0].transform(gaps), pd.DataFrame)
    assert loaded[1].get_metadata_routing().fit.requests == {"sample_weight": "counts"}


def test_damage_anywhere_is_reported_or_harmless(path):
    save(MODEL, path)
    whole = path.read_bytes()
    for size in range(0, len(whole), 97):
        path.write_bytes(whole[:size])
        with pytest.raises(ValueError, match="truncated or damaged"):
            load(path)
    for at in range(4, len(whole), 41):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0xFF]) + whole[at + 1 :])
        try:
            loaded = load(path)
        except ValueError as error:
            assert "Cannot load" in str(error)
        else:
            assert_array_equal(loaded.score_samples(X), MODEL.score_samples(X))


def test_foreign_and_newer_files(path):
    path.write_bytes(pickle.dumps(MODEL))
    with pytest.raises(ValueError, match="not a sklearn-seq model file"):
        load(path)
    with path.open("wb") as file:
        np.savez(file, X=X)
    with pytest.raises(ValueError, match="not a sklearn-seq model file"):
        load(path)
    save(MODEL, path)
    rewrite(path, lambda document, _: document.update(version=99))
    with pytest.raises(ValueError, match=r"format version 99.*Upgrade"):
        load(path)


@pytest.mark.parametrize("name", ["pathlib.Path", "_core.Path", "io.Writer", "apfa.fit_automaton"])
def test_only_the_librarys_own_model_classes_are_built(path, name):
    save(MODEL, path)
    rewrite(path, lambda document, _: document["objects"][0].update({"class": name}))
    with pytest.raises(ValueError, match=f"damaged .KeyError..{name}"):
        load(path)


def test_pickled_arrays_are_refused(path, tmp_path):
    np.save(tmp_path / "objects.npy", np.array([None]), allow_pickle=True)
    pickled = (tmp_path / "objects.npy").read_bytes()
    save(MODEL, path)
    rewrite(path, lambda _, members: members.update({"arrays/0.npy": pickled}))
    with pytest.raises(ValueError, match="allow_pickle"):
        load(path)


def test_failed_save_leaves_the_old_file_whole(path, monkeypatch):
    save(MODEL, path)
    path.chmod(0o640)
    before = path.read_bytes()
    with pytest.raises(TypeError, match=r"Cannot save model.*a Colour needs pickle"):
        save(APFADensity().fit([[Enum("Colour", "RED").RED]]), path)
    with pytest.raises(TypeError, match="best_estimator_"):
        save(GridSearchCV(MODEL, {}), path)

    def interrupt(*args, **kwargs):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(np.lib.format, "write_array", interrupt)
        save(MODEL, path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]
    save(MODEL, path)
    assert path.stat().st_mode & 0o777 == 0o640


def test_bad_paths(tmp_path):
    with pytest.raises(FileNotFoundError, match="does not exist; create it"):
        save(MODEL, tmp_path / "absent" / "model.sks")
    with pytest.raises(IsADirectoryError, match="add a file name"):
        save(MODEL, tmp_path)
    with pytest.raises(TypeError, match=r"save\(model, path\)"):
        save(tmp_path / "model.sks", MODEL)


def test_a_frozen_model_stays_fitted(path):
    start = MTDEstimator(random_state=0).fit(X)
    save(MTDEstimator(init=FrozenEstimator(start)), path)
    assert clone(load(path)).init.score(X) == start.score(X)


@pytest.mark.parametrize(
    "cv",
    [KFold(2), GroupKFold(3), RepeatedKFold(n_splits=2, random_state=1), PredefinedSplit([0, 1])],
    ids=repr,
)
def test_a_stack_is_saved_with_its_splitter(cv, tmp_path):
    save(StackingDensity([("apfa", APFADensity())], cv=cv), tmp_path / "stack.sks")
    assert repr(load(tmp_path / "stack.sks").cv) == repr(cv)

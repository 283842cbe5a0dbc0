"""Files that earlier versions saved must open, whole, and give the results that they gave then."""

import json
from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from saved_models import MODELS, results, training_data
from sklearn.base import clone

import sklearn_seq
from sklearn_seq.io import load
from sklearn_seq.io._archive import FORMAT_VERSION

SAVED = Path(__file__).with_name("saved")


@pytest.mark.parametrize(
    "path", sorted(SAVED.glob("*/*.sks")), ids=lambda path: f"{path.parent.name}/{path.stem}"
)
def test_saved_file_gives_its_results(path):
    model = load(path)
    actual = results(path.stem, model)
    for key, expected in json.loads(path.with_suffix(".json").read_text()).items():
        assert_allclose(actual[key], expected, rtol=1e-9, atol=1e-12)
    if hasattr(model, "summary"):
        assert type(model).__name__ in model.summary()
        assert len(model.sample(3, random_state=0)) == 3
    refitted = clone(model).fit(*training_data(path.stem))
    assert set(vars(refitted)) <= set(vars(model)), "a new attribute needs a migration"


def test_every_estimator_has_a_file_in_the_current_format():
    assert {path.stem for path in SAVED.glob(f"version-{FORMAT_VERSION}/*.sks")} == set(MODELS)
    estimators = {name for name in sklearn_seq.__all__ if name[0].isupper()}
    assert {type(model).__name__ for model in MODELS.values()} == estimators

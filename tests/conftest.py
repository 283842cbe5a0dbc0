import os
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("SKLEARN_SEQ_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the public data: set SKLEARN_SEQ_TEST_DATA to its folder")
    return Path(folder)


@pytest.fixture(scope="session")
def dataset(data_dir):
    """Read a public data set by name, such as "biofam"."""
    return lambda name: pd.read_csv(next(data_dir.glob(f"{name}.csv*")))

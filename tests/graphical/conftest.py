import pytest


@pytest.fixture(scope="session")
def fit_reinis(dataset):
    """Fit a `LogLinearModel` with the given arguments to the reinis table."""
    from sklearn_seq import LogLinearModel

    X = dataset("reinis")
    counts = X.pop("count")
    return lambda *args, **kwargs: LogLinearModel(*args, **kwargs).fit(X, sample_weight=counts)

import matplotlib.pyplot as plt
import pytest
from numpy.testing import assert_allclose

from sklearn_seq import MarkovChain
from sklearn_seq.inference import bootstrap
from sklearn_seq.plotting import plot_forecast

X = [["_a", "_a", "$b$"], ["_a", "$b$", "$b$"], ["$b$", "_a", "_a"]] * 10


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_lines_are_one_row_or_the_mean():
    forecast = MarkovChain(smoothing=0).fit(X).forecast_proba(X[1:3], 4)
    for row, expected in [(1, forecast.loc[1]), (None, (forecast.loc[0] + forecast.loc[1]) / 2)]:
        ax = plot_forecast(forecast, row)
        assert_allclose([line.get_ydata() for line in ax.lines], expected.T)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["$b$", "_a"]
    with pytest.raises(ValueError, match="rows of the forecast are 0, 1"):
        plot_forecast(forecast, 2)
    with pytest.raises(TypeError, match="result of forecast_proba"):
        plot_forecast(forecast.to_numpy())


def test_bands_are_the_intervals():
    model = MarkovChain(smoothing=0)
    result = bootstrap(model, X, lambda fit: fit.forecast_proba(X[1:3], 3), 40, random_state=0)
    heights = plot_forecast(result, 0).collections[0].get_paths()[0].vertices[:, 1]
    assert set(heights) == {*result.lower.loc[0, "$b$"], *result.upper.loc[0, "$b$"]}
    with pytest.raises(ValueError, match="no interval of the mean"):
        plot_forecast(result)

"""The rule for time, through `sequences_from_long`."""

from datetime import date, time

import pandas as pd
import pytest

from sklearn_seq.exceptions import InputWarning
from sklearn_seq.io import sequences_from_long

pytestmark = pytest.mark.filterwarnings("error")


def steps(times, **options):
    """Give the states a, b, c... to the times, shuffle the rows, and spell the sequence."""
    frame = pd.DataFrame({"id": 1, "t": times, "s": [*"abcdefghij"][: len(times)]})
    [states] = sequences_from_long(frame.sample(frac=1, random_state=1), "id", "t", "s", **options)
    return "".join("-" if pd.isna(state) else state for state in states)


# Each has two consecutive steps, a gap, and one more.
ON_A_GRID = [
    [8, 10, 14],
    [0.5, 0.75, 1.25],
    [2020.083, 2020.167, 2020.333],
    [202011, 202012, 202102],
    [20200130, 20200131, 20200202],
    [2020.4, 2021.1, 2021.3],
    [2020.11, 2020.12, 2021.02],
    *map(
        str.split,
        [
            "8 9 11",
            "-1 0 2",
            "0,5 1 2",
            "2020.9 2020.10 2020.12",
            "wave8 Wave9 wave11",
            "wave-8 wave-9 wave-11",
            "t-1 t0 t2",
            "8th 9th 11th",
            "30/11/2019 31/12/2019 29/02/2020",
            "11/30/2019 12/1/2019 12/3/2019",
            "24.12.99 31.12.99 14.01.00",
            "15/06/67 15/06/68 15/06/70",
            "2019-10-01 2020-01-01 2020-07-01",
            "2019/12/30 2019/12/31 2020/01/02",
            "30dec2019 31dec2019 02jan2020",
            "Nov.93 Dec.93 Feb.94",
            "11/2019 12/2019 2/2020",
            "11.2019 12.2019 2.2020",
            "2019m11 2019m12 2020m2",
            "2019Q4 2020Q1 2020Q3",
            "2020-W52 2020-W53 2021-W02",
            "2019w51 2019w52 2020w2",
            "1998/99 1999/00 2001/02",
            "9:00 9:30 10:30",
            "2020-01-01T23:00+02:00 2020-01-01T22:00Z 2020-01-01T19:00-05:00",
        ],
    ),
    ["Day -7", "Day 0", "Day 14"],
    ["1 month", "2 months", "4 months"],
    ["December 2019", "Jan 2020", "March 2020"],
    ["Q4 2019", "Q1 2020", "Q3 2020"],
    ["Dec 31st, 2019", "Jan 1st, 2020", "Jan 3rd, 2020"],
    ["11 am", "12 pm", "2 pm"],
    ["31/12/2019 23:00", "01/01/2020 0:00", "01/01/2020 2:00"],
    [date(2019, 12, 15), date(2020, 1, 15), date(2020, 3, 15)],
    [time(9), time(10), time(12)],
    pd.to_datetime(["2021-03-27", "2021-03-28", "2021-03-30"]).tz_localize("Europe/Paris"),
    pd.PeriodIndex(["2019-12", "2020-01", "2020-03"], freq="M"),
    pd.to_timedelta([1, 2, 4], unit="D"),
    pd.Categorical(["w8", "w9", "w11"]),
    pd.Categorical(["w8", "w9", "w11"], ordered=True),
    pd.to_datetime([1, 2, 4], unit="ns"),
]


@pytest.mark.parametrize("times", ON_A_GRID, ids=lambda times: str(times[0]))
def test_times_are_in_true_order_and_on_their_grid(times):
    assert steps(times) == "abc"
    assert steps(times, fill_gaps=True) == "ab-c"


def test_a_year_that_nobody_has_is_a_gap():
    frame = pd.DataFrame({"id": 1, "t": [0, 2, 4, 7, 9], "s": [*"abcde"], "x": 1})
    [rows] = sequences_from_long(frame, "id", "t", "s", ["x"], fill_gaps=True)
    assert rows.index.tolist() == list(range(10))
    assert "".join(rows["s"].fillna("-")) == "a-b-c--d-e"


@pytest.mark.parametrize(
    "times",
    [
        ["Screening", "Baseline", "Week 2"],
        ["02/01/2020", "01/02/2020", "01/03/2020"],
        ["Dec 19", "Jan 20", "Feb 20"],
        ["30/01/2020", "31/01/2020", "-"],
        ["9:30", "30/01/2020 9:30", "31/01/2020 9:30"],
        ["30/01/2020", "31/01/2020", "today"],
        ["9:00", "9:30", "9:75"],
        ["2020q3", "2020q4", "2020q5"],
        ["0,5", "1,000", "2,000"],
        ["1.9", "1.10", "1.11"],
        [2020.8, 2020.9, 2020.11],
        ["y98", "y99", "y00"],
        ["98", "99", "00"],
        ["112019", "122019", "012020"],
        [30112019, 31122019, 31012020],
        [11.2019, 12.2019, 1.202],
        pd.Categorical(["pre", "post", "late"]),
    ],
    ids=lambda times: str(times[0]),
)
def test_an_uncertain_order_is_shown_and_can_be_given(times):
    with pytest.warns(InputWarning, match="no certain order.* taken as .* Give time_order"):
        steps(times)
    assert steps(times, time_order=list(times)) == "abc"


def test_filling_gaps_keeps_the_dtype_of_the_times():
    frame = pd.DataFrame({"id": [1, 1, 2], "t": pd.Categorical([1, 3, 2]), "s": "a", "x": 1})
    rows, _ = sequences_from_long(frame, "id", "t", "s", ["x"], fill_gaps=True)
    assert rows.index.equals(pd.CategoricalIndex([1, 2, 3])) and rows.index.dtype == "category"


def test_format_and_order_are_checked():
    times = ["02/01/2020", "01/02/2020", "01/03/2020"]
    assert steps(times, time_format="%m/%d/%Y") == "bca"
    assert steps(["x", "z"], time_order=[*"xyz", "end"], fill_gaps=True) == "a-b"
    with pytest.raises(ValueError, match="does not match time_format"):
        steps(times, time_format="%Y")
    with pytest.raises(ValueError, match="time_format must be one such as"):
        steps(times, time_format="%Q")
    with pytest.raises(ValueError, match="lists a time twice"):
        steps(times, time_order=times * 2)
    with pytest.raises(ValueError, match="lacks the time '02/01/2020'"):
        steps(times, time_order=times[1:])


def test_times_on_no_grid_are_consecutive_visits():
    with pytest.warns(InputWarning, match="no regular grid"):
        assert steps(["2020-01-05", "2020-03-09", "2020-11-30"], fill_gaps=True) == "abc"
    shared = pd.DataFrame({"id": [1, 1, 1, 2, 2, 3], "t": [0, 7, 365, 0, 365, 7], "s": [*"abcdef"]})
    with pytest.warns(InputWarning, match="consecutive visits: '0', '7', '365'"):
        X = sequences_from_long(shared, "id", "t", "s", fill_gaps=True)
    assert [len(states) for states in X] == [3, 3, 1]


def test_a_date_stored_as_a_number_gets_its_leading_zero_back():
    assert steps([20032000, 5112000, 1122000], time_format="%d%m%Y") == "abc"
    assert steps([122000, 12001, 112001], time_format="%m%Y") == "abc"

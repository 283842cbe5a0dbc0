"""Long tables and spells: periods, ties, ends, kept times, channels and ids of several parts."""

import numpy as np
import pandas as pd
import pytest
from panel_files import rows

from sklearn_seq import config_context
from sklearn_seq.exceptions import InputWarning
from sklearn_seq.io import read_sequences

pytestmark = pytest.mark.filterwarnings("error")

VISITS = "id,t,s\n1,0,well\n1,2.37,dead\n1,1.02,well\n1,2.1,ill\n2,0,well\n2,0.97,ill\n2,3.01,ill\n"
LOG = (
    "user,timestamp,action\nu1,2024-01-31 09:03:10,search\nu1,2024-01-31 09:00:00,login\n"
    "u1,2024-01-31 09:03:10,buy\nu2,2024-01-31 10:00:07,login\nu2,2024-03-01 10:09:00,view\n"
)
SPELLS = "id,start,stop,state\n1,0,3,well\n1,3,4,ill\n2,1,2,well\n2,2,4,ill\n"


def test_a_period_holds_its_last_state(read):
    panel = read(VISITS, period=1)
    assert rows(panel.data) == [["well", "well", "dead", None], ["ill", None, None, "ill"]]
    assert panel.data.columns.tolist() == [*"0123"]
    assert "leaves out 2 of 7 rows" in panel.description
    assert panel.irregular


@pytest.mark.parametrize("period", [1, 0.1, 2.5])
def test_periods_agree_with_groupby(period):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"id": rng.integers(9, size=400), "ticks": rng.permutation(600)[:400]})
    table["t"], table["s"] = (table["ticks"] - 100) / 100, rng.choice(["a", "b", None], 400)
    steps = (table["ticks"] - 100) // round(100 * period)
    last = table.sort_values("t").groupby(["id", steps])["s"].last().unstack()
    expected = last.reindex(columns=range(steps.min(), steps.max() + 1))
    assert rows(read_sequences(table, time="t", state="s", period=period).data) == rows(expected)


@pytest.mark.parametrize(
    ("period", "steps", "second"),
    [
        ("month", ["2024-01", "2024-02", "2024-03"], ["login", None, "view"]),
        ("year", ["2024"], ["view"]),
        (20, ["2024-01-31", "2024-02-20"], ["login", "view"]),
    ],
)
def test_periods_of_dates(read, period, steps, second):
    data = read(LOG, period=period, ties="last").data
    assert data.columns.tolist() == steps
    assert rows(data)[1] == second
    assert data.iloc[0, 0] == "buy"


@pytest.mark.parametrize(
    ("times", "period"),
    [
        (pd.to_datetime(["2021-03-27 23:30", "2021-03-29 00:10"]).tz_localize("Europe/Paris"), 1),
        (pd.PeriodIndex(["2019-12", "2021-01"], freq="M"), "year"),
        (["9:50", "11:00"], "hour"),
        (["wave1", "wave5"], 2),
    ],
)
def test_periods_of_other_times(times, period):
    table = pd.DataFrame({"id": 1, "t": times, "s": [*"ab"]})
    assert rows(read_sequences(table, period=period).data) == [["a", None, "b"]]


def test_irregular_visits_are_told_with_the_arguments_that_settle_them(read):
    with pytest.warns(InputWarning, match="fill_gaps=False.*keep_time=True.*period=1 "):
        assert read(VISITS).irregular
    assert not read("id,t,s\n1,1,a\n1,2,b\n1,4,a\n").irregular


def test_kept_times_follow_the_state(read):
    table = read("id,t,s,x\n1,7.5,b,1\n1,0,a,2\n2,2,c,3\n", covariates="x", keep_time=True)
    assert [rows(frame) for frame in table.data] == [[["a", 0, 2], ["b", 7.5, 1]], [["c", 2, 3]]]
    assert (table.time, table.covariates) == ("t", ["x"])
    assert table.data[0].columns.tolist() == ["s", "t", "x"]


def test_kept_dates_are_days_and_wide_tables_take_times_from_names(read):
    panel = read("id,date,s\n1,2020-03-01,b\n1,2020-02-01,a\n", keep_time=True)
    assert panel.data[0]["date"].tolist() == [0, 29]
    assert "days since 2020-02-01" in panel.description
    panel = read("id,m0,m3,m12\n1,a,b,\n2,,a,b\n", keep_time=True)
    assert [rows(frame) for frame in panel.data] == [[["a", 0], ["b", 3]], [["a", 3], ["b", 12]]]


def test_ties(read):
    with pytest.raises(ValueError, match=r"1 of 5 rows repeat a time.*ties='order' keeps them all"):
        read(LOG)
    assert rows(read(LOG, ties="order").data) == [
        ["login", "search", "buy"],
        ["login", "view", None],
    ]
    text = "id,t,s\n1,1,a\n1,1,b\n1,1,\n1,2,c\n1,4,d\n"
    assert rows(read(text, ties="last").data) == [["b", "c", None, "d"]]


def test_a_period_implies_a_long_table(read):
    assert rows(read(VISITS.replace("t,s", "years,state"), period=1).data)[0][2] == "dead"
    with pytest.raises(ValueError, match="which column is the begin"):
        read(SPELLS.replace("start,stop", "tstart,tstop"), end_inclusive=False)


def test_with_periods_only_a_tie_that_decides_a_state_is_refused(read):
    text = "id,t,s\n1,0.2,a\n1,0.2,b\n1,0.7,c\n1,1.5,d\n1,1.5,d\n1,1.5,\n"
    assert rows(read(text, period=1).data) == [["c", "d"]]
    with pytest.raises(ValueError, match=r"row at t 2.*ties='last'"):
        read(text + "1,2,dead\n1,2,ill\n", period=1)


@pytest.mark.parametrize(
    ("names", "times", "options"),
    [
        ("year,month", "2019,11 2019,12 2020,2", {}),
        ("Month,Year", "Nov,2019 Dec,2019 Feb,2020", {}),
        ("year,quarter", "2019,3 2019,4 2020,2", {}),
        ("year,quarter", "2019,Q3 2019,Q4 2020,Q2", {}),
        ("year,week", "2020,52 2020,53 2021,2", {}),
        ("day,month,year", "30,01,2020 31,01,2020 02,02,2020", {}),
        ("year,month,day,hour", "2020,2,29,12 2020,2,29,18 2020,3,1,6", {}),
        ("date,clock", "31/01/2020,23:00 31/01/2020,23:30 01/02/2020,0:30", {}),
        ("year,day", "2019,364 2019,365 2020,2", {"time_format": "%Y %j"}),
    ],
)
def test_a_time_of_several_parts(read, names, times, options):
    lines = [f"1,{time},{state}\n" for time, state in zip(times.split(), "abc", strict=True)]
    panel = read(f"id,{names},s\n" + "".join(lines[::-1]), time=names, **options)
    assert rows(panel.data) == [["a", "b", None, "c"]]


def test_the_year_may_be_a_part_of_both_the_id_and_the_time(read):
    text = "name,year,month,day,s\nAmy,1975,7,1,b\nAmy,1975,6,30,a\nAmy,1976,1,1,c\n"
    options = {"id": "name,year", "time": "year,month,day", "covariates": "year"}
    panel = read(text, keep_time=True, **options)
    assert panel.time == "time"
    assert list(map(rows, panel.data)) == [[["a", 0, 1975], ["b", 1, 1975]], [["c", 185, 1976]]]


def test_parts_of_no_date_give_an_order_and_may_be_covariates(read):
    text = "id,wave,visit,s\n1,10,1,c\n1,9,10,b\n1,9,2,a\n2,9,2,a\n2,10,1,c\n"
    assert rows(read(text, time=["wave", "visit"]).data) == [[*"abc"], ["a", None, "c"]]
    study = "id,year,month,s\n1,1,11,a\n1,1,12,b\n1,2,1,c\n"
    assert rows(read(study, time="year,month").data) == [[*"abc"]]
    with pytest.raises(ValueError, match="or several if they are its parts"):
        read(study + "1,2,11,a\n", state="s")
    with pytest.raises(ValueError, match=r"give time=\['year', 'month'\]"):
        read(study + "1,2,11,a\n", time="month", state="s")
    assert read(text, time="wave,visit", covariates="wave").data[0]["wave"].tolist() == [9, 9, 10]
    with pytest.raises(ValueError, match="'visit' is missing in data row 6"):
        read(text + "2,10,NA,a\n", time="wave,visit")


@pytest.mark.parametrize(
    "text",
    [
        "id,date,time,state\n1,2020-01-02,9:00,c\n1,2020-01-01,10:00,a\n1,2020-01-01,11:00,b\n",
        "id,day,time,state\n1,346,22,a\n1,346,23,b\n1,347,21,c\n",
    ],
)
def test_a_clock_time_is_not_taken_for_the_whole_time_in_silence(read, text):
    with pytest.warns(InputWarning, match=r"give time=\['da\w+', 'time'\]"):
        read(text)
    parts = text.split(",")[1:3]
    assert rows(read(text, time=parts, fill_gaps=False).data) == [[*"abc"]]


def test_a_day_of_the_week_is_no_larger_unit(read):
    read("id,t,day,state\n1,1,6,a\n1,2,7,b\n1,3,1,a\n", time="t")


def test_an_id_of_two_parts(read):
    text = "center,id,visit,y\n" + "".join(
        f"{center},{id},{visit},{center}{id}{visit}\n"
        for center in "BA"
        for id in (10, 9)
        for visit in (2, 1)
    )
    with pytest.raises(ValueError, match="not evident which column is the state"):
        read(text)
    with pytest.raises(ValueError, match=r"give id=\['center', 'id'\]"):
        read(text, state="y")
    for id in (["center", "id"], "center,id"):
        panel = read(text, id=id, covariates=["center"])
        assert panel.ids.tolist() == [("A", 9), ("A", 10), ("B", 9), ("B", 10)]
        assert rows(panel.data)[1] == ["A101", "A102", "A"]
        assert panel.groups is None


def test_channels(read):
    panel = read("id,t,job,kids,x\n1,1,a,0,5\n1,3,b,,5\n1,2,,1,5\n", state=["job", "kids"])
    assert rows(panel.data[0]) == [["a", 0], [None, 1], ["b", None]]
    assert panel.channels == ["job", "kids"]
    assert "Missing: 2 of 6 cells" in panel.description


def test_ends_that_are_not_inclusive(read):
    with pytest.raises(ValueError, match="give end_inclusive=False"):
        read(SPELLS)
    expected = [["well", "well", "well", "ill"], [None, "well", "ill", "ill"]]
    assert rows(read(SPELLS, end_inclusive=False).data) == expected
    assert rows(read(SPELLS, end_inclusive=False, period=2).data) == [["well", "ill"]] * 2
    with pytest.warns(InputWarning, match="covers no step, which leaves out 1 spell;"):
        assert rows(read(SPELLS + "2,4,4,dead\n", end_inclusive=False).data) == expected
    assert rows(read(SPELLS + "2,2,4,ill\n", end_inclusive=False, ties="last").data) == expected


def test_the_event_that_ends_a_spell_is_not_its_state(read):
    with pytest.warns(InputWarning, match="may be the event at the spell's end"):
        read("id,start,stop,status\n1,0,3,0\n1,3,4,1\n", end_inclusive=False)


def test_daily_spells_suggest_a_period(read):
    text = "id,start,end,state\n1,2000-01-05,2001-03-09,a\n1,2001-03-10,2003-02-11,b\n"
    with pytest.warns(InputWarning, match="1,134 steps.*period='quarter'"):
        daily = read(text).data.iloc[0]
    assert rows(read(text, period="day").data) == [daily.tolist()]
    monthly = daily.groupby(daily.index.str[:7]).last()
    assert read(text, period="month").data.iloc[0].to_dict() == monthly.to_dict()
    with config_context(memory=1000), pytest.raises(ValueError, match=r"period=.*config_context"):
        read(text)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (VISITS, {"period": "month"}, "are not dates; give period= a number"),
        (SPELLS + "2,5,,dead\n", {}, "'stop' is missing in data row 5; fill it in"),
        ("id,start,end,s\n1,0,1,a\n1,2.11,3.52,b\n", {}, "no regular grid; give period="),
        ("id,start,end,s\n1,1,1,a\n1,2,2,b\n", {"end_inclusive": False}, "every spell ends where"),
        ("t,s\n1,a\n1,b\n", {"id": [], "time": "t"}, "the sequence has more than one row"),
        (VISITS, {"period": 0}, "period must be a number above 0"),
        (VISITS, {"period": 1e-300}, "too short"),
        (VISITS, {"ties": "first"}, "ties must be one of"),
        (VISITS, {"time": "t", "end_inclusive": False}, "is for spells"),
        ("y1,y2\na,b\n", {"period": 1}, "period= needs times"),
        ("p,q\na,b\n", {"keep_time": True, "columns": ":"}, "not rising times"),
        (SPELLS, {"keep_time": True}, "needs a time for each state"),
        ("id,t,s\n1,x,a\n1,y,b\n", {"time_order": [*"xy"], "keep_time": True}, "no distances"),
        ("id,age,state\n1,30,a\n1,30,b\n", {}, "'age' never changes within a case"),
        ("id,from,to,state\n1,2,1,0\n1,2,3,1\n", {}, "guessed begin='from', end='to'"),
    ],
)
def test_refusals(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_irregular_dates_may_have_a_zone():
    times = pd.to_datetime(["2020-01-05", "2020-03-09", "2020-11-30"]).tz_localize("Europe/Paris")
    with pytest.warns(InputWarning, match="no regular grid.*period='quarter'"):
        panel = read_sequences(pd.DataFrame({"id": 1, "t": times, "s": [*"abc"]}))
    assert rows(panel.data) == [[*"abc"]]


def test_an_infinite_time_cannot_be_kept():
    with pytest.raises(ValueError, match="a time is infinite"):
        read_sequences(pd.DataFrame({"id": 1, "t": [1, np.inf], "s": [*"ab"]}), keep_time=True)


def test_spells_of_millions_of_steps_are_refused_with_the_remedy(read):
    text = "id,start,end,state\n1,05042000,20042000,a\n1,21042000,30042000,b\n"
    with pytest.raises(ValueError, match=r"25,000,001 steps.*time_format=.*config_context\(work"):
        read(text)
    assert rows(read(text, time_format="%d%m%Y").data) == [["a"] * 16 + ["b"] * 10]
    with config_context(work=1e4), pytest.raises(ValueError, match=r"4 steps.*periods\. To raise"):
        read(SPELLS, end_inclusive=False)

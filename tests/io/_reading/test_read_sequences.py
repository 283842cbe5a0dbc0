"""One panel in every layout and dialect gives the same sequences."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from panel_files import EXPECTED, LONG, WIDE, rows

from sklearn_seq import MarkovChain
from sklearn_seq.exceptions import InputWarning
from sklearn_seq.io import read_sequences

pytestmark = pytest.mark.filterwarnings("error")

CSV = WIDE.to_csv(index=False)
MONTHS = {2019: "Dec 2019", 2020: "Jan 2020", 2021: "Feb 2020"}
SPELLS = "id,begin,end,state\n7,1,2,work\n7,3,3,école\n8,3,3,work\n8,1,1,école\n10,1,2,home\n"


SAME = {
    "wide": (CSV, "Steps: 3 (y2019, y2020, y2021)"),
    "R": (WIDE.to_csv(na_rep="NA"), "row names, which are left out"),
    "Stata": (WIDE.to_csv(index=False, na_rep="."), "'.' was taken as missing"),
    "TraMineR": (CSV.replace(",,", ",*,").replace(",\n", ",%\n"), "'%' was taken as missing"),
    "ids with a point": (WIDE.astype({"id": float}).to_csv(index=False), "Cases: 3"),
    "long": (LONG[::-1].to_csv(index=False), "Missing: 2 of 9 cells (22.2%)"),
    "long with holes": (LONG.dropna().to_csv(index=False), "States: 3 ('work' 3, "),
    "months": (LONG.replace({"year": MONTHS}).to_csv(index=False), "Dec 2019, Jan 2020, Feb"),
    "spells": (SPELLS, "spells of 'state' from 'begin' to 'end'"),
    "monthly spells": (
        "id,start,stop,job\n7,2019-12-01,2020-01-31,work\n7,2020-02-01,2020-02-29,école\n"
        "8,2019-12-01,2019-12-31,école\n8,2020-02-01,2020-02-29,work\n"
        "10,2019-12-01,2020-01-31,home\n",
        "Steps: 3",
    ),
    "paths beside other columns": (
        "id,born,p\n7,2000-1-1,work-work-école\n8,2000-1-2,école--work\n10,2000-1-1,home-home\n",
        "Left out: 'born'",
    ),
    "paths": ("id,p\n7,work > work > école\n8,école > * > work\n10,home > home\n", "split at '>'"),
    "runs": ("id,p\n7,work/2-école/1\n8,école/1-*/1-work/1\n10,home/2\n", "split at '-'"),
    "runs in brackets": (
        'id,p\n7,"(work,2)-(école,1)"\n8,"(école,1)-(*,1)-(work,1)"\n10,"(home,2)"\n',
        "split at '-'",
    ),
}


@pytest.mark.parametrize("name", SAME)
def test_layouts_and_dialects_need_no_arguments(read, name):
    content, said = SAME[name]
    panel = read(content)
    assert rows(panel.data) == EXPECTED
    assert panel.data.index.tolist() == [7, 8, 10]
    assert said in panel.description
    assert panel.sample_weight is panel.groups is panel.covariates is None


@pytest.mark.parametrize(
    "frame",
    [
        WIDE,
        WIDE.set_index("id"),
        LONG.set_index(["id", "year"]),
        LONG.astype("category"),
        LONG.assign(tags=[["x"]] * 9, ratio=np.inf).set_axis(range(5, 14)),
        pl.DataFrame(LONG.astype(object).where(LONG.notna(), None).to_dict("list")),
    ],
    ids=["wide", "indexed", "two levels", "categorical", "odd extras", "polars"],
)
def test_frames(frame):
    assert rows(read_sequences(frame).data) == EXPECTED


GUESSED = {
    "Windows-1252": CSV.encode("cp1252"),
    "order of the times in their names": WIDE.iloc[:, ::-1].to_csv(index=False),
    "'sex' seems not to be a step": WIDE.assign(sex=[*"mff"]).to_csv(index=False),
    "Line 2 looks like a second header": CSV.replace("\n", "\nWho?,Job 1?,Job 2?,Job 3?\n", 1),
}


@pytest.mark.parametrize("message", GUESSED)
def test_a_guess_is_told(read, message):
    with pytest.warns(InputWarning, match=message):
        panel = read(GUESSED[message])
    assert rows(panel.data) == EXPECTED
    assert message in panel.description


@pytest.mark.parametrize(
    ("content", "message", "expected"),
    [
        ("y1,y2\n1,-9\n2,1\n", r"give na_values=\[-9\]", [[1, -9], [2, 1]]),
        ("y1,y2\n1,99\n2,1\n", r"give na_values=\[99\]", [[1, 99], [2, 1]]),
        ("y1,y2\na,N/A\n", r"give na_values=\['N/A'\]", [["a", "N/A"]]),
        ("y1,y2\n1,2\nx,1\n", "'x' stands among numbers", [["1", "2"], ["x", "1"]]),
        ("p,q,r\na,b,c\nb,a,d\n", "With so few rows", [[*"abc"], [*"bad"]]),
        ("Apr,Feb,Mar\nc,a,b\nc,b,a\n", "alphabetical order", [[*"cab"], [*"cba"]]),
        (",song\n1,a\n2,b\n", "read downwards", [["a", "b"]]),
        ("y1,y2\nWork,work\n", "'Work', 'work' count as different", [["Work", "work"]]),
        ("job status\nfull time\npart time\n", "one label|downwards", [["full time", "part time"]]),
        ("11,a,b\n12,b,a\n13,b,a\n", "read as a case", [[*"ab"], [*"ba"], [*"ba"]]),
        ("id,page\n1,b\n2,a\n1,a\n", "in their order", [["b", "a"], ["a", None]]),
        ("id,t,s\n1,500,b\n1,3,a\n2,77,c\n", "no regular grid", [["a", "b"], ["c", None]]),
    ],
)
def test_what_may_be_a_mistake_is_told(read, content, message, expected):
    with pytest.warns(InputWarning, match=message):
        assert rows(read(content).data) == expected


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ('"","y1","y2"\n"1","NA",NA\n', {}, [["NA", None]]),
        ("y1,y2\n*,%\n", {"keep_default_na": False}, [["*", "%"]]),
        ("y1,y2,y3\n1,-9,-8.0\n", {"na_values": [-9, "-8"]}, [[1, None, None]]),
        ("v1,v2\n250.1,250.10\n", {}, [["250.1", "250.10"]]),
        ("v1,v2\n1,01\n", {}, [["1", "01"]]),
        ("c,b,a,z\n1,2,3,4\n", {"columns": "A:c,z"}, [[3, 2, 1, 4]]),
        ("x,id,y\na,1,b\n", {"id": "id", "columns": ":"}, [["a", "b"]]),
        ("rs90,rs7,rs4000\n0,1,2\n", {}, [[0, 1, 2]]),
        ("id,age,status,y1,y2\n1,30,x,a,b\n", {"columns": "y1:"}, [["a", "b"]]),
        ("id,dna\n1,AC\n2,G\n", {"separator": ""}, [["A", "C"], ["G", None]]),
        ("1 2 2\n3 1\n", {"separator": " ", "header": None}, [[1, 2, 2], [3, 1, None]]),
        ('id,p\n1,"(a,2)-(b,1)"\n', {"separator": "-"}, [[*"aab"]]),
        ("id,t,s\n1,end,b\n1,start,a\n", {"time_order": ["start", "end"]}, [["a", "b"]]),
        ("end,start\nb,a\nb,b\n", {"time_order": ["start", "end"]}, [[*"ab"], [*"bb"]]),
        ("id,sex,p\n1,f,a-b\n2,m,b-a\n", {"separator": "-"}, [[*"ab"], [*"ba"]]),
        ("id,t,s\n1,1,a\n1,3,b\n1,4,c\n", {}, [["a", None, "b", "c"]]),
        ("id,t,s\n1,1,a\n1,3,b\n1,4,c\n", {"fill_gaps": False}, [[*"abc"]]),
        ("id,t,s\n1,1,a\n1,2,b\n2,900,b\n2,901,a\n", {}, [[*"ab"], [*"ba"]]),
        ("t,s\n2020.10,b\n2020.9,a\n", {"state": "s"}, [["a", "b"]]),
    ],
)
def test_arguments_and_corner_cases(read, content, options, expected):
    assert rows(read(content, **options).data) == expected


def test_weights_groups_and_fixed_covariates(read):
    table = WIDE.assign(id=[7, 7, 8], w=[100, 200, 300], age=[20.5, 30, None], note="x")
    panel = read(table.to_csv(index=False), columns="y2019:y2021", weight="w", covariates=["age"])
    assert panel.sample_weight.tolist() == [0.5, 1, 1.5]
    assert panel.groups.tolist() == [7, 7, 8]
    assert panel.covariates == ["age"]
    assert rows(panel.data) == [[*s, a] for s, a in zip(EXPECTED, [20.5, 30, None], strict=True)]
    assert "Left out: 'note'" in panel.description


def test_covariates_that_vary_give_a_frame_for_each_case(read):
    table = LONG.assign(sex=LONG["id"].map({7: "f", 8: "m", 10: "f"}), kids=np.arange(9) % 2)
    text = table.dropna().to_csv(index=False)
    assert read(text, covariates="sex").data["sex"].tolist() == [*"fmf"]
    panel = read(text, covariates="sex,kids")
    assert rows(panel.data[1]) == [["école", "m", 1], [None, "m", None], ["work", "m", 1]]
    assert panel.data[2].index.tolist() == ["2019", "2020"]
    assert MarkovChain(covariates=panel.covariates).fit(panel.data).categories_.size == 3


MANY = "".join(f"{i % 4},{i // 4},{i % 3}\n" for i in range(12))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (CSV, {"id": "who"}, "no column is called 'who'; give id= one of 'id', 'y2019'"),
        (CSV, {"columns": ":", "time": "id"}, "different layouts"),
        (CSV, {"id": "id", "columns": "id,y2019"}, "'id' is named twice"),
        (CSV, {"weight": "y2019"}, "the weight 'y2019' is 'work'"),
        (CSV.encode() + b"11,\xe9,,\n", {}, "line 5 has the byte 0xe9"),
        ("born,a1,a2,a3\n1,1,2,1\n2,2,1,1\n", {}, "such as columns='a1:a3'"),
        ("case,k,s\n" + MANY, {}, "or id=, time= and state= for a long one"),
        ("unit,year,a,b,c\n" + "1,2020,x,y,x\n" * 12, {}, "or id=, time= and state="),
        ("id,t,q1,q2\n1,1,x,y\n1,2,x,y\n", {}, "give state= one of 'q1', 'q2', or columns="),
        ("id,t,a,b\n1,1,x,y\n1,2,x,y\n", {}, "give state= one of 'a', 'b'"),
        ("id,t,s\n1,pre,a\n1,post,b\n", {}, "no certain order.* give time_order= or time_format="),
        ("id,t,s\n1,02/01/20,a\n1,01/02/20,b\n", {}, "cannot be told apart"),
        ("id,t,state\n1,1,a\n1,1,b\n", {}, "id 1 has more than one row at t 1"),
        ("id,t,state\n1,1,a\n1,NA,b\n", {}, "'t' is missing in data row 2"),
        ("id,t,s,w\n1,1,a,1\n1,2,b,2\n", {"weight": "w"}, "varies within a case"),
        ("id,dna\n1,AC\n2,GT\n", {}, "give separator="),
        ("id,dna\n1,AC\n2,GT\n", {"separator": "-"}, "no cell of 'dna' has two steps"),
        ("a,b\na,b\nb,a\n", {}, "give header=None"),
        (SPELLS + "7,3,4,home\n", {}, "from 3 begins before .* inclusive"),
        (SPELLS + "7,9,8,home\n", {}, "from 9 ends before it begins"),
        (SPELLS + "7,9,9999999999,home\n", {}, "round the times"),
        ("y1,y2\nNA,NA\n", {}, "every state is missing"),
        (CSV, {"header": 9}, "header=9 names a line that is empty or beyond the end"),
        (CSV, {"columns": []}, "columns= is empty"),
        (CSV, {"covariates": "y2019:y2021"}, "no column is left for the states"),
        ("y1,y2,w\na,b,0\n", {"weight": "w"}, "is 0 for every case"),
        ("pid,hh_id,t,s\n1,1,1,a\n", {}, "any of 'pid', 'hh_id' may identify the cases"),
        ("p,q\na-b,c-d\n", {"separator": "-"}, "the one column of paths among 'p', 'q'"),
        ("p,q\na>b,c\nb>a,d\n", {"state": "p,q"}, "only a long table or spells can have several"),
        ("a-b\nb-a-a\na-a\n", {"separator": "-"}, "the first line looks like a path"),
        ("id,t,s,2\n1,1,a,x\n1,2,b,x\n", {"covariates": "2"}, "'2' has a step's name"),
    ],
)
def test_what_is_not_understood_is_refused_with_the_remedy(read, content, options, message):
    with pytest.raises(ValueError, match=f"Cannot read .*panel.txt: .*{message}"):
        read(content, **options)


@pytest.mark.parametrize("names", ["w1_job,w10_job,w2_job", "m1,m120,m24"])
def test_columns_sorted_as_text_are_put_in_order(read, names):
    with pytest.warns(InputWarning, match="put in the order of the times"):
        assert rows(read(f"{names}\nx,z,y\n").data) == [[*"xyz"]]


def test_an_arrow_is_no_state_in_short_paths(read):
    assert rows(read("id,p\n1,a > b\n2,b > a\n3,a > a\n").data) == [[*"ab"], [*"ba"], [*"aa"]]


def test_months_that_start_again_each_year_draw_a_warning(read):
    with pytest.warns(InputWarning, match="'year' goes backwards within a case"):
        read("id,year,month,state\n1,2019,12,a\n1,2020,1,b\n1,2020,2,b\n")
    assert read("id,year,month,state\n1,2020,1,a\n1,2020,2,b\n2,2019,1,a\n").data.shape == (2, 2)


def test_a_label_for_no_answer_draws_a_warning(read):
    with pytest.warns(InputWarning, match="'Refused' counts as a state"):
        read("y1,y2\nwork,Refused\n")
    assert read("y1,y2\nwork,Refused\n", na_values=[]).data.notna().all(axis=None)


def test_mvad(data_dir, dataset):
    panel = read_sequences(data_dir / "mvad.csv.gz", columns="Jul.93:Jun.99", weight="weight")
    expected = dataset("mvad").set_index("id")
    pd.testing.assert_frame_equal(panel.data, expected.iloc[:, 13:])
    np.testing.assert_allclose(panel.sample_weight, expected["weight"] / expected["weight"].mean())


def test_frames_can_begin_at_the_first_step_of_the_study():
    visits = pd.DataFrame(
        {"id": [1, 1, 2, 2], "age": [60, 65, 65, 70], "s": [*"abba"], "smokes": [0, 1, 1, 1]}
    )
    roles = {"id": "id", "time": "age", "state": "s", "covariates": ["smokes"]}
    own, padded = read_sequences(visits, **roles), read_sequences(visits, pad_starts=True, **roles)
    assert [list(frame.index) for frame in own.data] == [["60", "65"], ["65", "70"]]
    assert [list(frame.index) for frame in padded.data] == [["60", "65"], ["60", "65", "70"]]
    assert padded.data[1].iloc[0].isna().all() and padded.data[1]["s"].tolist()[1:] == ["b", "a"]
    assert "pad_starts=True" in own.description and "pad_starts" not in padded.description


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"delimiter": ", "}, "delimiter must be one character"),
        ({"separator": 1}, "separator must be text"),
        ({"time_order": "abc"}, "time_order must be a list"),
        ({"weight_type": "count"}, "give weight= too"),
    ],
)
def test_bad_arguments(read, options, message):
    with pytest.raises(ValueError, match=message):
        read(CSV, **options)


def test_what_is_no_table_is_refused():
    with pytest.raises(TypeError, match="must be a path or a DataFrame; got list"):
        read_sequences(EXPECTED)
    with pytest.raises(ValueError, match="its cells hold lists"):
        read_sequences(pd.DataFrame({"path": EXPECTED}))


@pytest.mark.parametrize(
    ("states", "message"),
    [
        ({"y1": [1, 2], "y2": ["1", "2"]}, "both as a number and as text"),
        ({"y1": np.arange(15) / 2, "y2": np.arange(15) + 9.5}, "look like measurements"),
        ({"y1": range(15), "y2": range(15, 30)}, "Hardly any state occurs twice"),
    ],
)
def test_states_that_may_be_none_draw_a_warning(states, message):
    with pytest.warns(InputWarning, match=message):
        read_sequences(pd.DataFrame(states))


def test_a_given_order_of_columns_is_kept_with_a_warning(read):
    with pytest.warns(InputWarning, match="their names suggest 'y1', 'y2'"):
        assert rows(read("y1,y2\na,b\n", columns="y2,y1").data) == [["b", "a"]]

import bz2
import gzip
import lzma

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from sklearn_seq.exceptions import InputWarning
from sklearn_seq.io import read_table

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "id,état,dose\n1,left home,2.5\n2,marié,10\n3,,0.125\n"
EXPECTED = pd.DataFrame(
    {"id": [1, 2, 3], "état": ["left home", "marié", np.nan], "dose": [2.5, 10, 0.125]}
)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return read


SAME_AS_CLEAN = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ["utf-8-sig", "utf-16", "utf-32"]},
    **{name: CLEAN.encode(name) for name in ["utf-16-le", "utf-16-be"]},
    **{module.__name__: module.compress(CLEAN.encode()) for module in (gzip, bz2, lzma)},
    "fast bzip2": bz2.compress(CLEAN.encode(), 1),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no final newline": CLEAN.rstrip(),
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": CLEAN.replace("2.5", '"2,5"').replace("0.125", '"0,125"'),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "spaces": 'id  état  dose\n 1 "left home" 2.5\n 2  marié  10\n 3 "" 0.125\n',
    "title": "Survey of 2020\n" + CLEAN,
    "title with commas": "Survey, wave 2\n\n" + CLEAN,
    "spreadsheet title": "Survey,,\n,,\n" + CLEAN,
    "comments": "# made today\n" + CLEAN + "# end\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "no-break space": CLEAN.replace(" ", "\xa0"),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "padding": CLEAN.replace(",", "\xa0 , ").replace("\n", " \n"),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "empty first column": "".join(f",{line}\n" for line in CLEAN.splitlines()),
}


@pytest.mark.parametrize("name", SAME_AS_CLEAN)
def test_same_result_as_the_clean_file(read, name):
    assert_frame_equal(read(SAME_AS_CLEAN[name]), EXPECTED)


def test_states_called_na_or_none_are_kept(read):
    assert read("a,b\nNA,None\nEU,null\nnan,x\n").notna().all(axis=None)


def test_na_among_numbers_is_kept_with_a_warning_or_declared_missing(read):
    text = "a,b\n1,2\nNA,1\n2,2\n"
    with pytest.warns(UserWarning, match=r"Column 'a' .* give na_values=\['NA'\]"):
        assert read(text).to_numpy().tolist() == [["1", "2"], ["NA", "1"], ["2", "2"]]
    assert read(text, na_values="NA")["a"].equals(pd.Series([1, None, 2], dtype="Int64"))


def test_na_values_by_column_are_as_in_pandas(read, tmp_path):
    found = read("a,b\n99,99\n1,99.0\n2,3\n", na_values={"b": [99]})
    expected = pd.read_csv(tmp_path / "table.csv", na_values={"b": [99]})
    assert_frame_equal(found.convert_dtypes(), expected.convert_dtypes())


def test_codes_are_not_merged(read):
    table = read('a,b,c,d\n01,1,1,90071992547409931\n1,1,2.5,90071992547409932\n="02",1,2.50e1,1\n')
    assert table["a"].tolist() == ["01", "1", "02"]
    assert table["b"].tolist() == ["1"] * 3
    assert table["c"].tolist() == [1, 2.5, 25]
    assert table["d"].nunique() == 3
    with pytest.warns(UserWarning, match=r"'1.1' and '1.10' would become one number"):
        assert read("code\n1.1\n1.10\n")["code"].tolist() == ["1.1", "1.10"]
    assert read("code\n1\n1.0\n")["code"].tolist() == [1, 1]


def test_options_settle_what_is_ambiguous(read):
    assert_frame_equal(read(CLEAN.encode("cp1252"), encoding="cp1252"), EXPECTED)
    assert read("a;b\n1,234;x\n", decimal=",")["a"][0] == 1.234
    assert read("a;b\n1,234;x\n", decimal=".")["a"][0] == 1234
    assert read("a,b\n1.234,x\n")["a"][0] == 1.234
    assert read("a;b\n1.234;0,5\n")["a"][0] == 1234
    assert read("x\n1,5\n2,5\n", delimiter=";")["x"].tolist() == [1.5, 2.5]
    assert read("1,2\n3,4\n", header=None).to_numpy().tolist() == [[1, 2], [3, 4]]
    assert read("Title\n1980,1981\na,b\n", header=2).columns.tolist() == ["1980", "1981"]
    assert read(CLEAN, as_text=True)["dose"].tolist() == ["2.5", "10", "0.125"]


def test_single_columns_and_row_names(read):
    assert read("state\nleft home\nmarried\n")["state"].tolist() == ["left home", "married"]
    assert read("Song\n\nphrase\n1\n2\n")["phrase"].tolist() == [1, 2]
    assert read("state\n" + "left home\nat home\n" * 9).shape == (18, 1)
    table = read('"a" "b"\n"r1" 1 2\n"r2" 3 4\n')
    assert table[["a", "b"]].to_numpy().tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\nx,y\nx,z\nSource: survey\n", "Line 4 has fewer cells"),
        ("a,b\nx,1\ny,2\nTotal,3\n", "Line 4 looks like a row of totals"),
        ("a,b\nx,1.5\ny,2\nz,#DIV/0!\n", "Column 'b' stays text, because '#DIV/0!'"),
        ("x,y\nx,y\nz,z\n", "header=None if the file has no header"),
        ("1001,a,b\n1002,b,b\n1003,b,a\n", "header=None if the file has no header"),
        ("state\na\nb\n\nb\n", "Line 4 is empty and was dropped"),
        ("job status\nfull time\npart time\n", "'full time' may be one label"),
        ("y1,y2\nWork,work\nwork,school\n", "labels 'Work', 'work'"),
        ("v1,v2\n250.1,250.10\n401.9,428.2\n", "'250.1' and '250.10' in columns 'v1', 'v2'"),
        ("t\n2020.9\n2020.10\n", "years and months"),
        ("p,q\nJob then?,Job now?\na,b\na,b\n", "Line 2 looks like a second header"),
    ],
)
def test_suspicious_files_draw_a_warning(read, text, message):
    with pytest.warns(InputWarning, match=message):
        read(text)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.encode("cp1252"), "line 1 has the byte 0xe9.*give its encoding"),
        (b"PK\x03\x04rest", "spreadsheet"),
        (b"<stata_dta><header>\xff", "a Stata file, not text. Use read_sequences"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "compressed file is damaged"),
        ("", "the file is empty"),
        ("a,b\n1,2\n3,\x004\n5,6\n", "line 3 holds NUL characters"),
        ("a,b\n", "no rows below the header"),
        ("a,a\n1,2\n", "more than one column 'a'"),
        ("a,b\n1,2\n1,2,3\n4,5\n", "line 3 has 3 cells, but the header has 2"),
        ('a,b\n1,"2\n3,4\n', "quote on line 2 is never closed"),
        ("a;b\n1,234;x\n", "'1,234' in column 'a' may hold a decimal mark"),
        ("x\n1,5\n2,5\n", "either may be the header"),
    ],
)
def test_error_names_the_cause(read, content, message):
    with pytest.raises(ValueError, match=f"Cannot read .*table.csv: .*{message}"):
        read(content)


@pytest.mark.parametrize("name", ["biofam", "carcassall", "employment", "pewee", "sleep", "splice"])
def test_agrees_with_pandas_on_clean_public_files(data_dir, dataset, name):
    table = read_table(data_dir / f"{name}.csv")
    assert_frame_equal(table.convert_dtypes(), dataset(name).convert_dtypes())

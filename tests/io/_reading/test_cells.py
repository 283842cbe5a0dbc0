"""pandas splits the rows. A plain reader on the csv module is the oracle."""

import warnings

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from sklearn_seq.io import read_table
from sklearn_seq.io._reading import _cells, _read_table
from sklearn_seq.io._reading._column import Column
from sklearn_seq.io._reading._dialect import read_records, tidy

ODD_CELLS = [
    *["", " a ", "007", "1.50", "-0", "+3", "1e3", "NA", "é", "e\u0301", '="01"', '5" disk', "#"],
    *['"a,b"', '"a;b c"', '"a\nb"', '"a""b"', '"a" b', '"', "1,2", "x" * 8, "x" * 9, "y" * 70],
]
ODD_LINES = [
    "",
    "  ",
    ",,,",
    "# note",
    "Source: us",
    "```",
    "1,2,3,4,5",
    "1,2,3,4,",
    "Total,1,2,3",
    ",,,,,,,",
    "7",
    "7,0.5",
]


def read_body_with_csv(text, dialect, measurements):
    records = read_records(text, dialect.delimiter, dialect.first_line)
    rows = [row for row in records if not (row.is_comment and len(dialect.names) > 1)]
    _cells._check_widths(rows, dialect)
    names = dialect.names or range(max(row.span for row in rows))
    columns = {}
    for j, name in enumerate(names):
        cells = [tidy("".join(row.cells[j : j + 1])) or None for row in rows]
        positions, values = pd.factorize(np.array(cells, dtype=object))
        columns[name] = Column(positions, values.tolist())
    short_lines = [row.line for row in rows if len(row.cells) < len(names)]
    return _cells.Body(text, dialect, columns, [row.line for row in rows], short_lines)


def outcome(path, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            return read_table(path, **options), [str(warning.message) for warning in caught]
        except ValueError as error:
            return None, str(error)


@pytest.mark.parametrize("seed", range(120))
def test_pandas_gives_what_the_csv_module_gives(seed, tmp_path, monkeypatch):
    rng = np.random.default_rng(seed)
    delimiter = ",;\t ¦,"[seed % 6]
    rows = [[str(i), str(i / 8), f"employed{i % 3}", "ab"[i % 2]] for i in range(150)]
    for _ in range(2):
        rows[rng.integers(150)][rng.integers(4)] = rng.choice(ODD_CELLS)
    lines = [delimiter.join(row) for row in [["id", "dose", "job", "arm"], *rows]]
    for _ in range(rng.integers(3)):
        lines.insert(rng.integers(2, 152), rng.choice(ODD_LINES).replace(",", delimiter))
    path = tmp_path / "table.csv"
    path.write_text("\n".join(lines), "utf-8")
    options = {"delimiter": delimiter, "na_values": "NA", "header": 1 if seed % 5 else None}
    expected, expected_messages = outcome(path, **options)

    monkeypatch.setattr(_read_table, "read_body", read_body_with_csv)
    found, messages = outcome(path, **options)
    assert messages == expected_messages
    if expected is not None:
        assert_frame_equal(found, expected, check_exact=True)


def test_a_long_row_is_refused_even_where_it_opens_a_chunk_of_pandas(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text(",".join(f"t{j}" for j in range(1000)) + "\n")
    with path.open("a") as file:
        file.writelines("1," * (999 + 3 * (i == 1024)) + "1\n" for i in range(1030))
    with pytest.raises(ValueError, match="line 1026 has 1003 cells"):
        read_table(path)


def test_a_late_cell_may_be_longer_than_the_first(tmp_path):
    late = "é" * 40  # It is longer than the first rows lead to expect.
    path = tmp_path / "table.csv"
    path.write_text("Title\na,b,c\n" + '01,"x,y",\n1,z,\n' * 99 + f"1,{late},k\n", "utf-8")
    table = read_table(path)
    assert table["a"].tolist() == ["01", "1"] * 99 + ["1"]
    assert table["b"].tolist() == ["x,y", "z"] * 99 + [late]


@pytest.mark.parametrize("blank", ["", "NA"])
@pytest.mark.parametrize("large_bytes", [0, 10**9])
def test_many_measurements_are_the_nearest_floats(tmp_path, monkeypatch, blank, large_bytes):
    monkeypatch.setattr(_cells, "_LARGE_BYTES", large_bytes)
    rng = np.random.default_rng(0)
    numbers = rng.normal(size=3000) * 10.0 ** rng.integers(-6, 14, 3000)
    cells = [f"{x:.{17 + i % 3}g}" if i % 4 else repr(x) for i, x in enumerate(numbers.tolist())]
    cells += ["562949953421312.0625", "562949953421312.1875", "0.5", "0.5", "7", blank, "1e-30"]
    path = tmp_path / "table.csv"
    path.write_text("arm,wage\n" + "".join(f"a,{cell}\n" for cell in cells))
    found = read_table(path, na_values="NA")["wage"]
    np.testing.assert_array_equal(found, [np.nan if c == blank else float(c) for c in cells])


@pytest.mark.parametrize("odd", ["1.250", "125e-2", "01.5", "-0.0", "1.", "-", "1.2.3", "9" * 17])
def test_many_numbers_stay_text_if_one_spelling_matters(odd, tmp_path):
    cells = [*(str(i / 8) for i in range(1200)), odd]
    path = tmp_path / "table.csv"
    path.write_text("arm,dose\n" + "".join(f"a,{cell}\n" for cell in cells))
    assert outcome(path)[0]["dose"].tolist() == cells


def test_a_cell_may_hold_a_long_sequence(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text(f"id,dna\n1,{'ACGT' * 40_000}\n")
    assert len(read_table(path)["dna"][0]) == 160_000

"""A large file is read in blocks and by quicker means. None of that may change the result."""

import warnings

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

from sklearn_seq.io import read_table
from sklearn_seq.io._reading import _cells, _numbers

ODD_CELLS = [
    *["", " a ", "007", "1.50", "-0", "+3", "1e3", "NA", "é", "e\u0301", '="01"', '5" disk', "#"],
    *['"a,b"', '"a;b c"', '"a\nb"', '"a""b"', '"a" b', '"', "1,2", "x" * 8, "x" * 9, "y" * 70],
]
ODD_LINES = ["", "  ", ",,,", "# note", "Source: us", "```", "1,2,3,4,5", "1,2,3,4,", "Total,1,2,3"]


def outcome(path, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            return read_table(path, **options), [str(warning.message) for warning in caught]
        except ValueError as error:
            return None, str(error)


@pytest.mark.parametrize("seed", range(60))
def test_blocks_give_what_the_csv_module_gives(seed, tmp_path, monkeypatch):
    rng = np.random.default_rng(seed)
    delimiter = ",;\t "[seed % 4]
    rows = [[str(i), str(i / 8), f"employed{i % 3}", "ab"[i % 2]] for i in range(60)]
    for _ in range(3):
        rows[rng.integers(60)][rng.integers(4)] = rng.choice(ODD_CELLS)
    lines = [delimiter.join(row) for row in [["id", "dose", "job", "arm"], *rows]]
    lines.insert(rng.integers(2, 62), rng.choice(ODD_LINES).replace(",", delimiter))
    path = tmp_path / "table.csv"
    path.write_text("\n".join(lines), "utf-8")
    options = {"delimiter": delimiter, "na_values": "NA", "header": 1 if seed % 5 else None}
    expected, expected_messages = outcome(path, **options)

    monkeypatch.setattr(_cells, "SMALL_BYTES", 0)
    monkeypatch.setattr(_cells, "_BLOCK_BYTES", 250)
    monkeypatch.setattr(_cells, "_BLOCK_BYTES_PER_COLUMN", 0)
    monkeypatch.setattr(_numbers, "MANY_CELLS", 5)
    found, messages = outcome(path, **options)
    assert messages == expected_messages
    if expected is not None:
        assert_frame_equal(found, expected, check_exact=True)


@pytest.fixture
def in_a_hurry(monkeypatch):
    monkeypatch.setattr(_cells, "SMALL_BYTES", 0)
    monkeypatch.setattr(_numbers, "MANY_CELLS", 5)


@pytest.mark.usefixtures("in_a_hurry")
def test_measurements_are_the_nearest_floats(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    numbers = rng.normal(size=9000) * 10.0 ** rng.integers(-6, 14, 9000)
    cells = [f"{x:.{17 + i % 3}g}" if i % 4 else repr(x) for i, x in enumerate(numbers.tolist())]
    cells += ["562949953421312.0625", "562949953421312.1875", "0.5", "0.5", "7", "NA", "1e-30"]
    path = tmp_path / "table.csv"
    path.write_text("arm,wage\n" + "".join(f"a,{cell}\n" for cell in cells))
    monkeypatch.delattr(_numbers, "_value")  # The slow way is not taken.
    monkeypatch.setattr(_numbers, "_plain_numbers", lambda *_: None)
    found = read_table(path, na_values="NA")["wage"]
    np.testing.assert_array_equal(found, [float(cell.replace("NA", "nan")) for cell in cells])


@pytest.mark.parametrize(
    "odd",
    ["1.250", "1.2500000000000001", "125e-2", "01.5", "-0.0", "1.", "-", "-9", "1.2.3", "9" * 17],
)
def test_a_measurement_whose_spelling_matters_is_read_as_in_a_small_file(odd, tmp_path, request):
    path = tmp_path / "table.csv"
    path.write_text("arm,dose\n" + "".join(f"a,{i / 8}\n" for i in range(40)) + f"b,{odd}\n")
    expected, expected_messages = outcome(path, na_values="-9")
    request.getfixturevalue("in_a_hurry")
    found, messages = outcome(path, na_values="-9")
    assert messages == expected_messages
    assert_frame_equal(found, expected, check_exact=True)


@pytest.mark.usefixtures("in_a_hurry")
def test_decimal_codes_that_also_stand_in_a_text_column_stay_text(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("a,b\nV1,1.5\nV2,1.5\n" + "".join(f"{i}.5,{i}.5\n" for i in range(40)))
    assert read_table(path)["b"][0] == "1.5"

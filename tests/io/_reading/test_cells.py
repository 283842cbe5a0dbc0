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

    monkeypatch.setattr(_cells, "_SMALL_BYTES", 0)
    monkeypatch.setattr(_cells, "_BLOCK_BYTES", 250)
    monkeypatch.setattr(_cells, "_BLOCK_BYTES_PER_COLUMN", 0)
    monkeypatch.setattr(_numbers, "_MANY_CELLS", 5)
    found, messages = outcome(path, **options)
    assert messages == expected_messages
    if expected is not None:
        assert_frame_equal(found, expected, check_exact=True)

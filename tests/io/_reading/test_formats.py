"""Real files of each format, which are told by their content and not by their names."""

import gzip
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from panel_files import EXPECTED, LONG, WIDE, rows

from sklearn_seq import APFADensity
from sklearn_seq.exceptions import InputWarning
from sklearn_seq.io import read_sequences

pytestmark = pytest.mark.filterwarnings("error::sklearn_seq.exceptions.InputWarning")

LABELS = {1: "work", 2: "école", 3: "home"}
STEPS = list(WIDE.columns[1:])
SHAPEIT = Path("/usr/share/doc/shapeit4/examples/test")  # Debian's shapeit4-example


@pytest.fixture
def path(tmp_path):
    return tmp_path / "panel.bin"


def coded(missing):
    codes = {label: code for code, label in LABELS.items()}
    return WIDE.assign(**{name: WIDE[name].map(codes).fillna(missing) for name in STEPS})


def write_excel(frame, path):
    with path.open("wb") as file:
        frame.to_excel(file, index=False, startrow=2, startcol=0, engine="openpyxl")


WRITERS = {
    "Excel": ("openpyxl", write_excel),
    "Stata": (
        "pyreadstat",
        lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    ),
    "old Stata": ("pyreadstat", lambda frame, path: frame.to_stata(path, write_index=False)),
    "SPSS": ("pyreadstat", lambda frame, path: sys.modules["pyreadstat"].write_sav(frame, path)),
    "SAS": ("pyreadstat", lambda frame, path: sys.modules["pyreadstat"].write_xport(frame, path)),
    "Parquet": ("pyarrow", pd.DataFrame.to_parquet),
    "RDS": ("rdata", lambda frame, path: sys.modules["rdata"].write_rds(path, frame)),
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("layout", ["wide", "dated"])
def test_round_trip(path, name, layout):
    module, write = WRITERS[name]
    pytest.importorskip(module)
    frame = WIDE if layout == "wide" else LONG[::-1].reset_index(drop=True)
    if layout == "dated" and name != "RDS":
        frame = frame.assign(year=pd.to_datetime(frame["year"].astype(str), format="%Y"))
    frame = frame.astype({n: object for n in frame if n not in ("id", "year")})
    write(frame.where(frame.notna(), None), path)
    panel = read_sequences(path)
    assert rows(panel.data) == EXPECTED
    assert panel.ids.tolist() == [7, 8, 10]
    assert f"Format: {name.removeprefix('old ')}" in panel.description

    path.write_bytes(path.read_bytes()[:60])
    with pytest.raises(ValueError, match="damaged"):
        read_sequences(path)


def test_value_labels_of_one_step_serve_the_others(path):
    pyreadstat = pytest.importorskip("pyreadstat")
    pyreadstat.write_dta(coded(float("nan")), path, variable_value_labels={STEPS[0]: LABELS})
    with pytest.warns(InputWarning, match="Only some steps have value labels"):
        assert rows(read_sequences(path).data) == EXPECTED


def test_times_that_stata_encoded_alphabetically_draw_a_warning(path):
    pyreadstat = pytest.importorskip("pyreadstat")
    frame = pd.DataFrame({"id": 1, "visit": [1, 2, 3], "state": [*"abc"]})
    labels = {"visit": {1: "Baseline", 2: "Month 12", 3: "Month 3"}}
    pyreadstat.write_dta(frame, path, variable_value_labels=labels)
    with pytest.warns(InputWarning, match="declared order, but that is alphabetical"):
        read_sequences(path)
    panel = read_sequences(path, time_order=["Baseline", "Month 3", "Month 12"])
    assert rows(panel.data) == [[*"acb"]]


def test_value_labels_and_declared_missing_values_carry_over(path):
    pyreadstat = pytest.importorskip("pyreadstat")
    labels = dict.fromkeys(STEPS, LABELS | {-9: "refused"})
    missing = {name: [-9] for name in STEPS}
    pyreadstat.write_sav(coded(-9), path, variable_value_labels=labels, missing_ranges=missing)
    data = read_sequences(path).data
    assert rows(data) == EXPECTED
    assert data["y2020"].cat.categories.tolist() == list(LABELS.values())

    pyreadstat.write_dta(coded(-9), path, variable_value_labels=labels)
    with pytest.warns(InputWarning, match=r"'refused' has a negative code.* na_values=\[-9\]"):
        read_sequences(path)
    for na_values in (-9, "refused"):
        assert rows(read_sequences(path, na_values=na_values).data) == EXPECTED


def test_labelled_times_keep_the_order_of_their_codes(path):
    pyreadstat = pytest.importorskip("pyreadstat")
    visits = {"year": {2019: "Screening", 2020: "Baseline", 2021: "End"}}
    pyreadstat.write_sav(LONG[::-1].dropna(), path, variable_value_labels=visits)
    assert read_sequences(path).data.columns.tolist() == ["Screening", "Baseline", "End"]


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_classes_of_r(path):
    pytest.importorskip("rdata")
    script = """
        x <- data.frame(id = factor(c("b", "b", "a")), date = as.Date("2020-01-01") + c(1, 0, 0))
        x$state <- structure(c(2, 1, 9), labels = c(work = 1, home = 2), na_values = 9,
                             class = c("haven_labelled_spss", "haven_labelled", "vctrs_vctr"))
        x$at <- as.POSIXct("2020-01-01 10:00", tz = "UTC") + c(0, 3600, 0)
        class(x) <- c("tbl_df", "tbl", "data.frame")
        saveRDS(x, commandArgs(TRUE)[1]); save(x, file = commandArgs(TRUE)[2])
    """
    subprocess.run(["Rscript", "-", path, f"{path}2"], input=script, text=True, check=True)
    data = read_sequences(path, time="date").data
    assert data.columns.tolist() == ["2020-01-01", "2020-01-02"]
    assert rows(data) == [[None, None], ["work", "home"]]
    assert rows(read_sequences(f"{path}2", time="at").data)[1] == ["home", "work"]


def test_sheets(path):
    pytest.importorskip("openpyxl")
    with path.open("wb") as file, pd.ExcelWriter(file, engine="openpyxl") as book:
        WIDE[:1].to_excel(book, sheet_name="pilot", index=False)
        WIDE.to_excel(book, sheet_name="main", index=False)
    with pytest.warns(InputWarning, match="Only the first sheet of 'pilot', 'main'"):
        assert len(read_sequences(path).data) == 1
    assert [rows(read_sequences(path, sheet=sheet).data) for sheet in ("main", 2)] == [EXPECTED] * 2
    with pytest.raises(ValueError, match="no sheet is called 'x'"):
        read_sequences(path, sheet="x")


@pytest.mark.parametrize("decimal", [None, ","])
def test_typed_cells_of_a_sheet_keep_their_values(path, decimal):
    pytest.importorskip("openpyxl")
    table = pd.DataFrame({"y1": "a", "y2": "b", "dose": [1.125, 2.375, "3,5", "1.125", 7]})
    write_excel(table, path)
    data = read_sequences(path, covariates="dose", decimal=decimal).data
    assert data["dose"].tolist() == [1.125, 2.375, 3.5, 1125, 7]


@pytest.mark.parametrize(
    ("display", "counts", "gap"),
    [
        ("%tdDD/NN/CCYY", [21915, 21946, 22006], "2020-03-01"),
        ("%tm", [720, 721, 723], "2020-03-01"),
        ("%tq", [240, 241, 243], "2020-07-01"),
    ],
)
def test_dates_of_stata(path, display, counts, gap):
    pyreadstat = pytest.importorskip("pyreadstat")
    frame = pd.DataFrame({"id": 1, "date": counts, "state": [*"abc"]})
    pyreadstat.write_dta(frame, path, variable_format={"date": display})
    data = read_sequences(path).data
    assert rows(data) == [["a", "b", None, "c"]]
    assert data.columns[[0, 2]].tolist() == ["2020-01-01", gap]


@pytest.mark.parametrize("encoding", ["latin-1", "latin_1", "cp1252"])
def test_stata_takes_the_encodings_of_python(path, encoding):
    pytest.importorskip("pyreadstat")
    WIDE.fillna("").astype(dict.fromkeys(STEPS, object)).to_stata(path, write_index=False)
    assert rows(read_sequences(path, encoding=encoding).data) == EXPECTED


def test_one_of_several_tables_of_r(path):
    rdata = pytest.importorskip("rdata")
    tables = {"first": pd.DataFrame({"y1": [1], "y2": [2]}), "grid": np.array([[1, 2], [2, 2]])}
    rdata.write_rda(path, tables)
    assert rows(read_sequences(path).data) == [[1, 2]]
    assert rows(read_sequences(path, sheet="grid").data) == [[1, 2], [2, 2]]
    rdata.write_rda(path, tables | {"second": tables["first"] + 1})
    with pytest.raises(ValueError, match="give sheet= one of 'first', 'grid', 'second'"):
        read_sequences(path)
    assert rows(read_sequences(path, sheet=3).data) == [[2, 3]]


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_large_integers_and_named_matrices_of_r(path):
    pytest.importorskip("rdata")
    script = """
        x <- data.frame(y1 = c("a", "b"), y2 = "b")
        x$id <- structure(c(3000000001, 5) * 2^-1074, class = "integer64")
        x$pay <- structure(c(7 * 2^-1074, -0), class = "integer64")
        m <- matrix(c("a", NA, "b", "b"), 2, dimnames = list(NULL, c("t1", "t2")))
        save(x, m, file = commandArgs(TRUE)[1])
    """
    subprocess.run(["Rscript", "-", path], input=script, text=True, check=True)
    data = read_sequences(path, covariates="pay").data
    assert data.index.tolist() == [3000000001, 5]
    assert rows(data) == [["a", "b", 7], ["b", "b", None]]
    data = read_sequences(path, sheet="m").data
    assert (rows(data), data.columns.tolist()) == ([["a", "b"], [None, "b"]], ["t1", "t2"])


def test_a_missing_library_is_named(path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    path.write_bytes(b"$FL2")
    with pytest.raises(ImportError, match=r"SPSS files needs pyreadstat.* pip install pyreadstat"):
        read_sequences(path)


def test_fasta(path):
    path.write_bytes(gzip.compress(b">a first, of two\r\nACg\r\nT\r\n\r\n>b\r\nAN\r\n"))
    data = read_sequences(path, na_values="N").data
    assert data.index.tolist() == ["a", "b"]
    assert rows(data) == [[*"ACGT"], ["A", None, None, None]]
    with pytest.raises(ValueError, match="its own layout"):
        read_sequences(path, id="x")


def write_vcf(path, *genotypes):
    pytest.importorskip("cyvcf2")
    lines = [
        "##fileformat=VCFv4.2",
        "##contig=<ID=1>",
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">',
        "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT Ann Bob",
        *(f"1 {i + 1} . A C,G . . . GT {calls}" for i, calls in enumerate(genotypes)),
    ]
    path.write_text("\n".join(lines).replace(" ", "\t") + "\n")
    return path


def test_vcf_has_two_rows_a_person(path):
    panel = read_sequences(write_vcf(path, "0|1 2|0", "1/1 ./.", ".|1 1"))
    assert rows(panel.data) == [[0, 1, None], [1, 1, 1], [2, None, 1], [0, None, None]]
    assert panel.groups.tolist() == ["Ann", "Ann", "Bob", "Bob"]
    assert read_sequences(path, columns="1_2:").data.columns.tolist() == ["1_2", "1_3"]
    with pytest.raises(ValueError, match=r"Bob is unphased at 1_2.* phase the file first"):
        read_sequences(write_vcf(path, "0|1 0|0", "0|1 0/1"))


def test_a_haploid_sample_has_one_row(path):
    panel = read_sequences(write_vcf(path, "0 1", ". 2"))
    assert (rows(panel.data), panel.groups) == ([[0, None], [1, 2]], None)
    assert read_sequences(write_vcf(path, "0|1 1", "1|1 ./.")).ids.tolist() == ["Ann", "Ann", "Bob"]


@pytest.mark.skipif(not SHAPEIT.is_dir(), reason="needs Debian's shapeit4-example")
def test_real_haplotypes():
    pytest.importorskip("cyvcf2")
    panel = read_sequences(SHAPEIT / "reference.vcf.gz")
    assert panel.data.shape == (600, 24_990)
    assert panel.data.iloc[:, :2].sum().tolist() == [1, 2]  # the file's own allele counts
    assert APFADensity("beagle").fit(panel.data.iloc[:, :200]).n_nodes_ > 200


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\n1\t1\t", "\n1\t9\t", "not in order of position"),
        ("\n1\t2\t", "\n1\t1\t", "site 1_1_A_C,G is there twice"),
        ("1|1", "1|1|0", "more than two alleles a person"),
    ],
)
def test_a_vcf_that_holds_no_haplotypes_is_refused(path, old, new, message):
    path.write_text(write_vcf(path, "0|1 0|0", "1|1 0|1").read_text().replace(old, new))
    with pytest.raises(ValueError, match=message):
        read_sequences(path)


def test_joined_chromosomes_draw_a_warning(path):
    text = write_vcf(path, "0|1 0|0", "1|1 0|1").read_text().replace("\n1\t2\t", "\n2\t2\t")
    path.write_text(text.replace("##contig", "##contig=<ID=2>\n##contig"))
    with pytest.warns(InputWarning, match="'1', '2' were joined end to end"):
        read_sequences(path)


def test_a_code_may_have_another_label_at_each_step(path):
    pyreadstat = pytest.importorskip("pyreadstat")
    labels = {"y1": {1: "work", 2: "home"}, "y2": {1: "home", 2: "work"}}
    frame = pd.DataFrame({"y1": [1, 2], "y2": [1, 1]})
    pyreadstat.write_dta(frame, path, variable_value_labels=labels)
    assert rows(read_sequences(path).data) == [["work", "home"], ["home", "home"]]

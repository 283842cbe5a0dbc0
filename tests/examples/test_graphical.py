"""The examples and the benchmark of the graphical models."""

import importlib
import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES)

    def run(script, *arguments):
        monkeypatch.setattr(sys, "argv", [script, *map(str, arguments)])
        runpy.run_path(EXAMPLES / f"{script}.py", run_name="__main__")
        plt.close("all")
        assert plt.imread(f"{script}.png").std() > 0.01
        return capsys.readouterr().out

    return run


def last_numbers(label, output):
    return [float(x) for x in re.findall(rf"^{label} +(.*)$", output, re.M)[-1].split()]


def test_log_linear_example_finds_the_simulated_structure(run):
    output = run("log_linear", "--ask", "smokes", "--given", "cough=yes")
    assert "hypertension:medication" in output
    assert output.count("best") == 1
    # P(smokes) = 0.33, and so P(smokes | cough) = 0.33 · 0.5 / (0.33 · 0.5 + 0.67 · 0.1).
    assert last_numbers("yes", output) == pytest.approx([0.33, 0.71], abs=0.04)


def test_log_linear_example_reads_counts(run, data_dir):
    output = run("log_linear", data_dir / "reinis.csv", "--count", "count")
    assert "1,841 cases of 6 variables" in output
    assert last_numbers("y", output)[0] == pytest.approx(1581 / 1841, abs=0.002)


def test_mixed_example_restores_cells_better_than_independence(run):
    output = run("mixed_graph")
    assert "grain:protein" in output
    for name in "soil", "height", "grain":
        independence, graph = last_numbers(name, output)
        assert graph < 0.7 * independence


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv"], "cannot read absent.csv"),
        (["--count", "age"], "--count must name a column of whole numbers"),
        (["--given", "smokes"], "--given takes COLUMN=LABEL"),
    ],
)
def test_bad_command_line_gets_a_message(run, capsys, arguments, message):
    with pytest.raises(SystemExit):
        run("log_linear", *arguments)
    assert message in capsys.readouterr().err


def test_benchmark_measures_a_fit(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES / "benchmarks")
    benchmark = importlib.import_module("graphical")
    monkeypatch.setattr(benchmark, "in_child", lambda measure, *arguments: measure(*arguments))
    row = benchmark.CASES["mixed-usual"](benchmark.Data(None))
    assert row.seconds > 0
    assert re.fullmatch(r"5,000 x 20, \d\d edges", row.note)

"""The real download, cache and parsing code, against a server on the loopback address."""

import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from rdata.conversion import convert_python_to_r_data
from rdata.unparser import unparse_data

from sklearn_seq import datasets
from sklearn_seq.datasets import _public

FRAME = pd.DataFrame(
    {
        "code": pd.Categorical(["2", "1", "2"]),
        "treat": pd.Categorical(["b", "a", "a"]),
        "fat": pd.array([3, 4, 5], dtype="Int32"),
    }
)

# An S4 object laid out like march's data sets, which rdata reads but cannot write. Made in R by
#   setClass("Survey", representation(yRaw = "matrix", cov = "array"))
#   new("Survey", yRaw = rbind(c(1, 2, 2), c(2, 1, 1)), cov = aperm(array(0:11 + 0, c(2, 3, 2))))
S4_SURVEY = Path(__file__).with_name("s4_survey.rda").read_bytes()


class Server(HTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.files, self.requests = {}, []


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        self.send_response(200 if self.path in self.server.files else 404)
        self.end_headers()
        self.wfile.write(self.server.files.get(self.path, b""))

    def log_message(self, *args):
        pass


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path):
    with Server() as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        monkeypatch.setenv("SKLEARN_SEQ_DATA_MIRROR", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("SCIKIT_LEARN_DATA", str(tmp_path))
        yield server
        server.shutdown()


@pytest.fixture
def publish(server, monkeypatch):
    """Serve R data in place of a data set, and pin its checksum."""

    def publish(name, r_data):
        content = r_data if isinstance(r_data, bytes) else unparse_data(r_data, file_type="rda")
        remote = _public._FILES[name]._replace(sha256=hashlib.sha256(content).hexdigest())
        monkeypatch.setitem(_public._FILES, name, remote)
        path = f"/cran/{remote.package.name}/{remote.package.commit}/data/{remote.name}"
        server.files[path] = content
        return path

    return publish


def as_r(value):
    return convert_python_to_r_data({"value": value}, file_type="rda")


@pytest.mark.parametrize("name", ["biofam", "mildew", "wheeze", "carcass", "milkcomp"])
def test_frames_are_downloaded_once_and_credited(server, publish, name):
    publish(name, as_r(FRAME))
    fetch = getattr(datasets, f"fetch_{name}")
    bunch = fetch()
    assert bunch.data.to_numpy().tolist() == [[2, "b", 3.0], [1, "a", 4.0], [2, "a", 5.0]]
    assert bunch.data.dtypes.astype(str).tolist() == ["category", "category", "float64"]
    assert "Credit: " in bunch.DESCR and "Licence: GPL" in bunch.DESCR
    assert fetch(download_if_missing=False).frame.equals(bunch.frame)
    assert len(server.requests) == 1


def test_sequences_with_covariates(publish):
    publish("employment", S4_SURVEY)
    bunch = datasets.fetch_employment()
    assert bunch.frame.iloc[4].to_dict() == {
        "id": 2,
        "age": 22,
        "status": 1,
        "gender": 8,
        "health": 9,
    }
    assert bunch.data[1].to_numpy().tolist() == [[2, 6, 7], [1, 8, 9], [1, 10, 11]]


def test_one_long_sequence(publish):
    publish("pewee", S4_SURVEY)
    assert datasets.fetch_pewee().frame["phrase"].tolist() == [1, 2, 2, 2, 1, 1]


def test_table_of_counts(publish):
    r_data = as_r(np.arange(6.0))
    levels = {"smoke": np.array(["y", "n"]), "age": np.array(["a", "b", "c"])}
    attributes = {"dim": np.array([2, 3], dtype=np.int32), "dimnames": levels}
    table = r_data.object.value[0]
    table.attributes = convert_python_to_r_data(attributes, file_type="rda").object
    table.info.attributes = True
    publish("reinis", r_data)
    bunch = datasets.fetch_reinis()
    assert bunch.data.to_numpy().tolist()[:3] == [["y", "a"], ["n", "a"], ["y", "b"]]
    assert bunch.sample_weight.tolist() == [0, 1, 2, 3, 4, 5]


def test_altered_download_is_discarded(server, publish, tmp_path):
    server.files[publish("wheeze", as_r(FRAME))] += b"!"
    with pytest.raises(OSError, match=r"SHA-256 .* was discarded"):
        datasets.fetch_wheeze()
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_damaged_cache_is_fetched_again(server, publish, tmp_path):
    publish("wheeze", as_r(FRAME))
    datasets.fetch_wheeze(data_home=tmp_path / "own")
    next((tmp_path / "own").rglob("*.RData")).write_bytes(b"half")
    with pytest.raises(OSError, match="absent or damaged"):
        datasets.fetch_wheeze(data_home=tmp_path / "own", download_if_missing=False)
    assert len(datasets.fetch_wheeze(data_home=tmp_path / "own").data) == 3
    assert len(server.requests) == 2


def test_failed_download_says_what_to_do():
    with pytest.raises(OSError, match=r"404.*save the file yourself as .*Wheeze.RData"):
        datasets.fetch_wheeze()

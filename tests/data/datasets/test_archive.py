"""Datasets by name, and their download from a server on this machine."""

import hashlib
import json
import socket
import threading
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlsplit

import numpy as np
import pytest

from otwnet._errors import InputError
from otwnet.data import UCRDataModule
from otwnet.data.datasets import _download, _names
from otwnet.data.datasets._archive import load_archive
from otwnet.data.datasets._names import ARCHIVE_NAMES, BUNDLED_NAMES, datasets_on_disk, resolve_name
from tests.data.reading.samples import NUMBERS, WORDS, X, long_rows, rows, text

TAGS = "@problemName MoteStrain\n@timeStamps false\n@missing false\n@univariate true\n"
TAGS += "@equalLength true\n@seriesLength 6\n@classLabel true 1 2\n@data\n"
LINES = [f"{','.join(map(str, x))}:{y}\n" for x, y in zip(X.tolist(), NUMBERS, strict=True)]
CONTENT = (TAGS + "".join(LINES)).encode()


class ToLoopback(urllib.request.BaseHandler):
    """Sends every request to a port of this machine, whatever host it names."""

    handler_order = 0

    def __init__(self, port):
        self.port = port

    def http_request(self, request):
        request.full_url = f"http://127.0.0.1:{self.port}{urlsplit(request.full_url).path}"
        return request

    https_request = http_request


def redirect(port):
    """This opener knows neither proxies nor HTTPS, so it cannot reach anything else."""
    opener = urllib.request.OpenerDirector()
    for handler in (
        ToLoopback(port),
        urllib.request.HTTPHandler(),
        urllib.request.HTTPErrorProcessor(),
        urllib.request.HTTPDefaultErrorHandler(),
    ):
        opener.add_handler(handler)
    urllib.request.install_opener(opener)


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    """An empty cache, and no network: a port that is bound but does not listen."""
    for module in (_names, _download):
        monkeypatch.setattr(module, "cache_folder", lambda: tmp_path / "cache")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        redirect(closed.getsockname()[1])
        yield tmp_path / "cache"
    urllib.request.install_opener(None)


class Zenodo(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        self.server.agents.add(self.headers["User-Agent"])
        if self.server.refusals:
            status, wait = self.server.refusals.pop(0)
            self.send_response(status)
            if wait:
                self.send_header("Retry-After", wait)
            self.end_headers()
            return
        body, size = CONTENT, len(CONTENT)
        if self.path.startswith("/api/records/"):
            files = [
                {
                    "key": key,
                    "size": size,
                    "checksum": f"md5:{hashlib.md5(CONTENT).hexdigest()}",
                    "links": {"self": f"http://127.0.0.1/files/{key}"},
                }
                for key in ("MoteStrain_TRAIN.ts", "MoteStrain_TEST.ts")
            ]
            body = json.dumps({"files": files}).encode()
            size = len(body)
        elif self.server.faulty in self.path:
            body = self.server.fault
        if body is None:
            self.send_error(503)
            return
        self.send_response(200)
        self.send_header("Content-Length", str(size))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(cache, monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Zenodo) as server:
        server.requests, server.faulty = [], "nothing"
        server.refusals, server.waits, server.agents = [], [], set()
        monkeypatch.setattr(_download, "time", SimpleNamespace(sleep=server.waits.append))
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        redirect(server.server_port)
        yield server
        server.shutdown()


def test_runs_that_start_at_once_download_once(server, cache):
    (cache / ".MoteStrain.partial" / "MoteStrain").mkdir(parents=True)  # as a killed run leaves
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(load_archive, ["motestrain"] * 4))
    for train, test in results:
        np.testing.assert_array_equal(train.values[:, 0], X)
        assert test.labels.tolist() == NUMBERS
    assert server.requests.count("/files/MoteStrain_TEST.ts") == 1
    assert [path.name for path in cache.iterdir() if path.is_dir()] == ["MoteStrain"]


@pytest.mark.parametrize("faulty", ["TRAIN", "TEST"])
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (CONTENT[: -len(LINES[-1])], "cut off"),
        (CONTENT[:-20], "cut off"),
        (b"", "cut off"),
        (CONTENT.replace(b"0.126", b"0.127"), "checksum"),
        (None, "503"),
    ],
    ids=["after a line", "within a line", "at the start", "altered", "server error"],
)
def test_a_bad_download_leaves_nothing_and_can_be_retried(server, cache, faulty, fault, message):
    server.faulty, server.fault = faulty, fault
    with pytest.raises(InputError, match=f"Could not download MoteStrain: .*{message}"):
        load_archive("MoteStrain")
    assert not [path for path in cache.iterdir() if path.is_dir()]
    server.faulty = "nothing"
    assert list(map(len, load_archive("MoteStrain"))) == [8, 8]


def test_a_busy_server_is_given_the_time_that_it_asks_for(server):
    in_two_minutes = formatdate(time.time() + 120, usegmt=True)
    server.refusals = [(429, "7"), (502, None), (503, in_two_minutes), (429, None)]
    assert list(map(len, load_archive("MoteStrain"))) == [8, 8]
    assert server.waits == [7, 4, pytest.approx(120, abs=60), 60]
    assert [agent.partition("/")[0] for agent in server.agents] == ["otwnet"]


@pytest.mark.parametrize(
    ("refusal", "requests", "message"),
    [((500, None), 5, "500"), ((404, None), 1, "404"), ((429, "3600"), 1, "wait 60 minutes")],
)
def test_retries_are_bounded(server, refusal, requests, message):
    server.refusals = [refusal] * 9
    with pytest.raises(InputError, match=message):
        load_archive("MoteStrain")
    assert len(server.requests) == requests


def test_without_a_network_the_message_says_what_to_do(tmp_path):
    with pytest.raises(InputError, match="refused") as error:
        UCRDataModule("MoteStrain", root=tmp_path / "mine").prepare_data()
    for part in (
        "MoteStrain_TRAIN.tsv",
        tmp_path / "mine" / "MoteStrain",
        "synthetic1",
        "GunPoint",
    ):
        assert str(part) in str(error.value)


def test_names_agree_with_aeon():
    import aeon
    from aeon.datasets.tsc_datasets import tsc_zenodo, univariate

    assert set(ARCHIVE_NAMES) == {*univariate, *BUNDLED_NAMES} <= set(tsc_zenodo)
    shipped = {path.name for path in (Path(aeon.__file__).parent / "datasets/data").iterdir()}
    assert datasets_on_disk() == [name for name in BUNDLED_NAMES if name in shipped]
    assert set(BUNDLED_NAMES) - shipped <= {"ACSF1", "OSULeaf"}  # which aeon 1.7 dropped


def test_any_letter_case_and_near_misses():
    assert resolve_name("ecg200") == "ECG200"
    for miss, meant in (
        ("MoteStrian", "MoteStrain"),
        ("wiimote", "WiimoteX"),
        ("synthetic", "synthetic3"),
    ):
        with pytest.raises(InputError, match=f"Did you mean .*{meant}"):
            resolve_name(miss)


@pytest.mark.parametrize("name", ["Gait", "GunPoint"])
def test_the_users_folder_comes_first(tmp_path, monkeypatch, name):
    (tmp_path / name).mkdir()
    for split in ("TRAIN", "TEST"):
        (tmp_path / name / f"{name}_{split}.tsv").write_text(text(rows(before=[WORDS]), "\t"))
    monkeypatch.setenv("OTWNET_DATA", str(tmp_path))
    data = UCRDataModule(name.upper())
    data.setup()
    assert (data.name, data.classes, data.test.x.shape) == (name, ["run", "walk"], (8, 1, 6))


@pytest.mark.parametrize("name", ["MoteStrain", "DodgerLoopDay", "GesturePebbleZ2", "Fungi"])
def test_the_archive_against_numpy(shared, name):
    for series, split in zip(load_archive(name, shared / "ucr"), ("TRAIN", "TEST"), strict=True):
        table = np.loadtxt(shared / "ucr" / name / f"{name}_{split}.tsv")
        table = table[:, ~np.isnan(table).all(axis=0)]
        np.testing.assert_array_equal(np.c_[series.labels, series.values[:, 0]], table)


def test_the_test_files_channels_follow_the_training_files_order(tmp_path):
    (tmp_path / "Mine").mkdir()
    table = [["id", "time", "u", "label", "v"], *([*row, row[2] + 9] for row in long_rows())]
    (tmp_path / "Mine" / "Mine_TRAIN.csv").write_text(text(table))
    (tmp_path / "Mine" / "Mine_TEST.csv").write_text(text(row[::-1] for row in table))
    train, test = load_archive("Mine", tmp_path)
    np.testing.assert_array_equal(test.values, np.stack([X, X + 9], axis=1))
    np.testing.assert_array_equal(test.values, train.values)


@pytest.mark.parametrize("name", ["GunPoint", "Kites"])
def test_half_a_dataset_is_not_passed_over(tmp_path, name):
    (tmp_path / name).mkdir()
    (tmp_path / name / f"{name}_TRAIN.tsv").write_text(text(rows(before=[NUMBERS]), "\t"))
    with pytest.raises(InputError, match=rf"{name}_TEST\.tsv is missing"):
        UCRDataModule(name.lower(), root=tmp_path)

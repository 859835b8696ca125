"""W&B offline, read back from its own files, and online against a server on this machine."""

import gzip
import json
import struct
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from otwnet.commands.training._callbacks import RecordEpochs
from tests.commands.support import metrics, rows

pytestmark = pytest.mark.slow

KEY = "0" * 40


@pytest.fixture(autouse=True)
def wandb(tmp_path, monkeypatch):
    """W&B with its folders in the test's own, and a service that ends with the test."""
    for name in ("WANDB_CACHE_DIR", "WANDB_CONFIG_DIR", "WANDB_DATA_DIR"):
        monkeypatch.setenv(name, str(tmp_path / "wandb-home"))
    import wandb

    wandb.teardown()
    yield wandb
    wandb.teardown()


def records(file):
    """The protocol buffers of a .wandb file, which is a LevelDB log with a 7-byte header."""
    from wandb.proto.wandb_internal_pb2 import Record

    content, at, message = file.read_bytes(), 7, b""
    while at + 7 <= len(content):
        if (room := 32768 - at % 32768) < 7:
            at += room
            continue
        _, size, kind = struct.unpack_from("<IHB", content, at)
        message += content[at + 7 : at + 7 + size]
        at += 7 + size
        if kind in (1, 4):  # a whole record, or the last part of one
            yield Record.FromString(message)
            message = b""


def logged(folder):
    """The offline runs in a folder, as (run, config, history rows, summary, exit code)."""

    def values(items):
        return {i.key or "/".join(i.nested_key): json.loads(i.value_json) for i in items}

    sys.modules["wandb"].teardown()  # the service writes the files' ends after `finish` returns
    runs = []
    for file in sorted(Path(folder).glob("wandb/offline-run-*/*.wandb")):
        every = list(records(file))
        run = next(record.run for record in every if record.HasField("run"))
        history = [values(record.history.item) for record in every if record.HasField("history")]
        summary = values(item for record in every for item in record.summary.update)
        (code,) = [record.exit.exit_code for record in every if record.HasField("exit")]
        runs.append((run, values(run.config.update), history, summary, code))
    return runs


def test_each_job_is_one_run_with_its_config_curves_metrics_and_pictures(train, monkeypatch):
    monkeypatch.delenv("WANDB_MODE")  # not logged in, so offline without being told
    outcome = train("-m", "logger=wandb", "seed=0,1", "output_dir=my sweep").succeeded()
    assert outcome.out.count("wandb sync") == 1
    identities = set()
    for seed in (0, 1):
        folder = Path(f"my sweep/seed-{seed}")
        ((run, config, history, summary, code),) = logged(folder)
        assert (run.display_name, run.run_group, code) == (f"seed={seed}", "my sweep", 0)
        assert (config["seed"], config["model"]["hidden_sizes"]) == (seed, [8, 8])
        losses = [float(row["train_loss"]) for row in rows(folder / "history.csv")]
        assert [row["train_loss"] for row in history if "train_loss" in row] == losses
        rates = [float(row["lr"]) for row in rows(folder / "history.csv")]
        assert [row["lr"] for row in history if "lr" in row] == rates
        assert summary["test_error"] == metrics(folder)["test_error"]
        assert history[-1]["confusion/_type"] == "image-file"
        identities.add(run.run_id)
    assert len(identities) == 2

    ((run, _, history, _, _),) = logged("my sweep")
    assert (run.display_name, run.run_group) == ("report", "my sweep")
    assert history[0]["summary/_type"] == "table-file"
    assert history[-1]["error_vs_time/_type"] == "image-file"


def test_the_project_entity_group_and_tags_are_the_users(train, no_plots):
    keys = ("project=gait", "entity=lab", "group=first", "tags=[a,2]")
    train("logger=wandb", *(f"logger.{key}" for key in keys)).succeeded()
    ((run, *_),) = logged("run")
    assert (run.project, run.entity, run.run_group, run.tags) == (
        "gait",
        "lab",
        "first",
        ["a", "2"],
    )


def test_a_resumed_run_continues_the_same_wandb_run(train, no_plots, monkeypatch):
    record = RecordEpochs.on_train_epoch_end

    def interrupt(self, trainer, module):
        if trainer.current_epoch == 2:
            raise KeyboardInterrupt
        record(self, trainer, module)

    with monkeypatch.context() as patch:
        patch.setattr(RecordEpochs, "on_train_epoch_end", interrupt)
        assert train("logger=wandb", "checkpoint_seconds=0").code == 130
    train("logger=wandb", "resume=true").succeeded()
    first, second = logged("run")
    assert first[0].run_id == second[0].run_id
    assert [[row["epoch"] for row in part[2]] for part in (first, second)] == [[1, 2], [1, 2, 3]]
    assert (first[4], second[4]) == (1, 0)


@pytest.mark.parametrize("broken", ["init", "Run.log", "Run.finish"])
def test_a_failure_of_wandb_loses_nothing(train, no_plots, monkeypatch, broken):
    def fail(*_, **__):
        raise RuntimeError("out of order")

    with monkeypatch.context() as patch:
        patch.setattr(f"wandb.{broken}", fail)
        outcome = train("logger=wandb").succeeded()
    assert outcome.err.count("out of order") == 1
    assert metrics("run")["epochs"] == 3


def test_online_without_a_login_never_prompts(train, no_plots):
    assert "not logged in" in train("logger=wandb", "logger.mode=online").succeeded().err
    assert len(logged("run")) == 1


def test_a_login_saved_for_the_former_host_counts(monkeypatch):
    from otwnet.commands.runs._wandb import is_logged_in

    monkeypatch.delenv("WANDB_BASE_URL", raising=False)
    assert not is_logged_in()
    Path("netrc").write_text(f"machine api.wandb.ai\n  login user\n  password {KEY}\n")
    assert is_logged_in()  # which only reads files


def test_under_an_agent_a_run_takes_its_id_and_the_jobs_of_a_sweep_keep_theirs(
    train, no_plots, monkeypatch
):
    monkeypatch.setenv("WANDB_SWEEP_ID", "sweep1")
    monkeypatch.setenv("WANDB_RUN_ID", "given")
    rate = "+callbacks.rate._target_=lightning.pytorch.callbacks.LearningRateMonitor"
    train("logger=wandb", "--model.lr=0.01", rate, "+trainer.log_every_n_steps=1").succeeded()
    ((run, _, history, _, _),) = logged("run")
    assert (run.run_id, run.sweep_id) == ("given", "sweep1")
    assert json.loads(Path("run/.run.json").read_text())["id"] == "given"
    assert [row["epoch"] for row in history if "train_loss" in row] == [1, 2, 3]
    assert sum("lr-AdamW" in row for row in history) == 3

    train("-m", "logger=wandb", "seed=0,1", "output_dir=many").succeeded()
    jobs = [logged(f"many/seed-{seed}")[0][0] for seed in (0, 1)]
    assert len({job.run_id for job in jobs} - {"given"}) == 2
    ((report, _, _, summary, _),) = logged("many")
    mean = sum(metrics(f"many/seed-{seed}")["test_accuracy"] for seed in (0, 1)) / 2
    assert (report.run_id, summary["test_accuracy_mean"]) == ("given", pytest.approx(mean))


class Server(BaseHTTPRequestHandler):
    """Enough of W&B's API to open a run. It keeps what it is sent."""

    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        body = gzip.decompress(body) if body[:2] == b"\x1f\x8b" else body
        self.server.received.append((self.path, body.decode(errors="replace")))
        project = {"name": "otwnet", "entity": {"name": "me"}}
        bucket = {"id": "1", "name": "run", "displayName": "run", "project": project}
        data = {"viewer": {"entity": "me"}, "project": None, "upsertBucket": {"bucket": bucket}}
        artifact = {"id": "2", "state": "COMMITTED", "artifactSequence": {}}
        data["createArtifact"] = {"artifact": artifact}
        data["createRunFiles"] = {"runID": "1", "uploadHeaders": [], "files": []}
        data["createArtifactManifest"] = {"artifactManifest": {"id": "3", "file": {}}}
        answer = json.dumps({"data": data}).encode()
        self.send_response(self.server.status)
        self.send_header("Content-Length", str(len(answer)))
        self.end_headers()
        self.wfile.write(answer)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    """A W&B server on loopback, which the user has logged in to."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Server) as server:
        server.received, server.status = [], 200
        threading.Thread(target=server.serve_forever, daemon=True).start()
        host = f"127.0.0.1:{server.server_port}"
        monkeypatch.setenv("WANDB_BASE_URL", f"http://{host}")
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        monkeypatch.delenv("WANDB_MODE")
        Path("netrc").write_text(f"machine {host}\n  login user\n  password {KEY}\n")
        yield server
        server.shutdown()


@pytest.mark.parametrize("keys", [[], ["logger.log_model=true"]], ids=["default", "log_model"])
def test_a_logged_in_user_is_online_and_sends_the_model_only_on_request(
    train, no_plots, server, keys
):
    outcome = train("logger=wandb", *keys).succeeded()
    assert f"W&B: http://127.0.0.1:{server.server_port}/" in outcome.out
    assert any("file_stream" in path and "train_loss" in body for path, body in server.received)
    is_sent = any("createArtifact" in body and '"model"' in body for _, body in server.received)
    assert is_sent == bool(keys)


@pytest.mark.parametrize("log_model", [False, True])
def test_a_picture_of_series_is_sent_only_on_request(otwnet, log_model):
    keys = ("data=Tiny", "logger=wandb", f"logger.log_model={log_model}", "output_dir=run")
    otwnet("cluster", *keys).succeeded()
    ((_, _, history, _, _),) = logged("run")
    assert "dendrogram/_type" in history[-1]
    assert ("members/_type" in history[-1]) == log_model


def test_a_server_that_refuses_leaves_the_run_logged_offline(train, no_plots, server):
    server.status = 401
    outcome = train("logger=wandb").succeeded()
    assert "Logging offline" in outcome.err
    assert logged("run")[0][3]["test_error"] == metrics("run")["test_error"]

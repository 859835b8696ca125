"""Real sweeps through joblib, a private Ray instance and submitit's local mode."""

import shutil
from pathlib import Path

import pytest

from otwnet.commands.runs import _cores
from otwnet.commands.sweeps import _launchers
from tests.commands.support import CHECKOUT, finished, metrics, rows

pytestmark = pytest.mark.usefixtures("no_plots")

FAULTY = "data._target_=tests.commands.spies.Faulty"


@pytest.fixture(autouse=True)
def _workers_find_the_tests(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(CHECKOUT))


@pytest.fixture
def cores(monkeypatch):
    """Pretend that the machine has so many cores."""

    def pretend(count):
        monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
        for module in (_cores, _launchers):
            monkeypatch.setattr(module, "core_count", lambda: count)

    return pretend


@pytest.mark.slow
def test_joblib_shares_out_the_cores_and_survives_a_job_that_dies(train, cores):
    pytest.importorskip("hydra_plugins.hydra_joblib_launcher")
    cores(6)
    launcher = ("hydra/launcher=joblib", "hydra.launcher.n_jobs=2")
    outcome = train("-m", *launcher, FAULTY, "seed=0,13,1,66,2").refused("2 of 5 jobs failed")
    assert "seed=13: ZeroDivisionError: unlucky" in outcome.err
    assert "seed=66: Its process died" in outcome.err
    assert finished("run") == ["seed-0", "seed-1", "seed-2"]
    assert {metrics(f"run/{job}")["threads"] for job in finished("run")} == {3}


@pytest.mark.slow
def test_ray(train, monkeypatch):
    pytest.importorskip("hydra_plugins.hydra_ray_launcher")
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    from otwnet.commands.sweeps import _ray

    start, seen = _ray._start_private, {}

    def start_and_look(options):
        node, joining = start(options)
        seen.update(address=node.node_ip_address, processes=set(node.all_processes))
        return node, joining

    monkeypatch.setattr(_ray, "_start_private", start_and_look)
    launcher = ("hydra/launcher=ray", "+hydra.launcher.ray.init.num_cpus=1")
    train("-m", *launcher, FAULTY, "seed=0,13,1").refused("1 of 3 jobs failed", "unlucky")
    assert seen["address"] == "127.0.0.1"
    assert "raylet" in seen["processes"]
    assert "dashboard" not in seen["processes"]
    assert [metrics(f"run/{job}")["threads"] for job in finished("run")] == [1, 1]
    assert rows("run/summary.csv")[0]["seeds"] == "2"


@pytest.mark.slow
def test_submitit_on_this_machine(train, cores):
    pytest.importorskip("hydra_plugins.hydra_submitit_launcher")
    cores(4)
    sweep = ("-m", "hydra/launcher=submitit_local", FAULTY, "seed=66,0", "output_dir=é é")
    train(*sweep).refused("1 of 2 jobs failed", "seed=66: Its process died")
    assert len(list(Path("é é/.submitit").glob("*/*_submitted.pkl"))) == 2  # none was started twice
    assert finished("é é") == ["seed-0"]
    assert metrics("é é/seed-0")["threads"] == 2


@pytest.mark.skipif(shutil.which("sbatch") is not None, reason="would submit jobs")
def test_slurm_where_there_is_none(train):
    pytest.importorskip("hydra_plugins.hydra_submitit_launcher")
    train("-m", "hydra/launcher=submitit_slurm", "seed=0,1").refused("sbatch", "joblib")
    train("-m", "seed=0,1", "trainer.max_epochs=0").succeeded()
    assert Path("run/report.md").exists()


def test_a_launcher_that_is_not_installed_names_its_extra(train, monkeypatch):
    from hydra.core.config_store import ConfigStore

    train("--help")  # Hydra discovers its plugins once
    monkeypatch.delitem(ConfigStore.instance().repo["hydra"]["launcher"], "ray.yaml", False)
    monkeypatch.delitem(ConfigStore.instance().repo["hydra"]["launcher"], "ray_aws.yaml", False)
    train("-m", "hydra/launcher=ray").refused("pip install 'otwnet[ray]'")


def test_the_users_thread_limit_is_never_exceeded(cores, monkeypatch):
    cores(16)
    assert [_cores.threads_each(jobs) for jobs in (1, 3, 32)] == [16, 5, 1]
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    assert _cores.threads_each(3) == 2

"""Mistakes, help and completion: all that happens before anything heavy is imported."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from otwnet._conf import CONF_DIR
from otwnet.commands.cli._completion import complete
from otwnet.commands.config._commands import COMMANDS
from otwnet.commands.config._compose import Composer
from otwnet.commands.config._overrides import parse, prepare
from otwnet.commands.sweeps._plan import plan
from tests.commands.support import CHECKOUT


def compose(*arguments):
    composer = Composer(COMMANDS["train"])
    return composer.job(composer.prepare(list(arguments)))


def jobs(*arguments):
    composer = Composer(COMMANDS["train"])
    overrides = composer.prepare(list(arguments))
    return plan(composer, composer.sweep_config(overrides), overrides)


@pytest.mark.parametrize(
    ("line", "phrase"),
    [
        ("trian", "Did you mean train?"),
        ("model=mlp", "The command comes first"),
        ("train --epochs 3", "key=value"),
        ("train GunPoint", "key=value"),
        ("train sed=1", "Did you mean seed?"),
        ("train max_epochs=1", "Did you mean trainer.max_epochs?"),
        ("train model.windw=3", "Did you mean window?"),
        ("train model=mlp model.window=3", "model=mlp has no key model.window"),
        ("train model=otwnte", "Did you mean otwnet"),
        ("train data=MoteStrian", "Did you mean MoteStrain"),
        ("train data=/some/folder", "data.root="),
        ("train data=", "lacks a name"),
        ("train data=files", "needs data.train=..."),
        ("train experiment=seed", "Did you mean seeds?"),
        ("train seed=0,1", "Add -m"),
        ("train seed=-1", "seed must be a whole number"),
        ("train seed=${nothing}", "Cannot work out"),
        ("train resume=maybe", "true or false"),
        ("train early_stopping=true", "early_stopping"),
        ("train trainer.max_epochs=1.5", "whole number"),
        ("train trainer.devices=0", "trainer.devices must be"),
        ("train trainer.accelerator=gpus", "one of auto, cpu, gpu"),
        ("train model.hidden_sizes=[1,2", "Cannot read"),
        ("train output_dir=", "Give it a path"),
        ("train ~seed", "cannot be removed"),
        ("train --config-dir nowhere", "not a folder"),
        ("train -m data=glob(Nothing*)", "The sweep has no jobs"),
        ("train -m seed=range(0)", "The sweep has no jobs"),
        ("train -m seed=interval(0,1)", "not a list of values"),
        ("train -m seed=0,1 sed=1", "Did you mean seed?"),
        ("train -m seed=0,1 hydra/launcher=jobilb", "jobilb"),
        ("train data=on_disk data.root=nowhere", "nowhere is not a folder"),
        ("report -m runs=a,b", "cannot be swept"),
        ("report", "needs runs=..."),
    ],
)
def test_a_mistake_gets_a_short_message_and_leaves_nothing_behind(otwnet, line, phrase):
    outcome = otwnet(*line.split()).refused(phrase)
    assert len(outcome.err.splitlines()) == 1
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ("MoteStrain", "MoteStrain"),
        ("motestrain", "MoteStrain"),
        ("SYNTHETIC2", "synthetic2"),
        ("tiny", "Tiny"),
        ("données 2", "Données 2"),
    ],
)
def test_a_dataset_is_named_in_any_letter_case(typed, name):
    assert compose(f"data={typed}")["data"]["name"] == name


def test_data_root_supplies_names_too(archive, monkeypatch):
    monkeypatch.delenv("OTWNET_DATA")
    assert compose("data=other", f"data.root={archive}")["data"]["name"] == "Other"
    swept = {job.config["data"]["name"] for job in jobs("data=on_disk", f"data.root={archive}")}
    assert swept >= {"Tiny", "Other", "Données 2", "GunPoint"}
    assert "MoteStrain" not in swept


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.text("ab é日()[]=,'\\:#07.", min_size=1, max_size=10))
def test_any_path_arrives_as_typed(name):
    assert parse(prepare(f"output_dir=d/{name}")).value() == f"d/{name}"


def test_a_folder_that_looks_like_a_number_stays_as_typed():
    assert compose("output_dir=1e3")["output_dir"] == "1e3"
    assert compose("hydra.run.dir=007")["output_dir"] == "007"


def test_the_sweep_of_the_manual_has_a_job_for_each_combination():
    planned = jobs(
        "model=otwnet,dtwnet",
        "model.hidden_sizes=[100,500,500],[500,500,500]",
        "trainer.max_epochs=100,500",
        "seed=0,0",
    )
    assert len({job.folder_name for job in planned}) == 8
    assert planned[-1].folder_name == "model-dtwnet_hidden_sizes-500-500-500_max_epochs-500"
    assert planned[-1].config["model"]["hidden_sizes"] == [500, 500, 500]


def test_a_key_that_one_model_lacks_fails_only_that_models_jobs():
    planned = jobs("model=mlp,otwnet", "model.window=3", "seed=0,1")
    assert [job.error is None for job in planned] == [False, False, True, True]


def test_values_that_would_share_a_folder_name_do_not():
    planned = jobs("data=files", "data.train=a/x.csv,b/x.csv,b/X.csv")
    assert len({job.folder_name.lower() for job in planned}) == 3


@pytest.mark.parametrize("name", ["seeds", "models", "sizes", "windows", "archive"])
def test_experiments_compose_and_give_way_to_the_command_line(name):
    planned = jobs(f"experiment={name}", "seed=7", "data=Tiny")
    assert [job.error for job in planned] == [None] * len(planned)
    assert {(job.config["seed"], job.config["data"]["name"]) for job in planned} == {(7, "Tiny")}


def test_a_users_own_config_folder_is_searched(otwnet):
    Path("mine/experiment").mkdir(parents=True)
    Path("mine/experiment/own.yaml").write_text(
        "# @package _global_\ndefaults:\n  - override /data: Other\nseed: 5\n"
    )
    shown = otwnet("train", "experiment=own", "--config-dir=mine", "--cfg=job", "--resolve")
    data = yaml.safe_load(shown.succeeded().out)["data"]
    assert (data["name"], data["seed"]) == ("Other", 5)


@pytest.mark.parametrize("name", COMMANDS)
def test_help_shows_every_key_of_a_command(otwnet, name):
    assert name in otwnet("--help").succeeded().out
    text = otwnet(name, "--help").succeeded().out
    keys = yaml.safe_load((CONF_DIR / f"{name}.yaml").read_text(encoding="utf-8"))
    for key in keys.keys() - {"defaults"}:
        assert f"  {key}=" in text or f"  {key}." in text


def test_help_follows_the_chosen_group(otwnet):
    assert "model.band=" in otwnet("train", "model=dtwnet", "--help").out
    assert "the same seed gives the same result" in otwnet("train", "-h").out


@pytest.mark.parametrize(
    ("line", "answers"),
    [
        ("otwnet tr", ["train "]),
        ("otwnet train data=motes", ["data=MoteStrain"]),
        ("otwnet train -m data=GunPoint,Tin", ["data=GunPoint,Tiny"]),
        ("otwnet train model=ml", ["model=mlp"]),
        ("otwnet train model=dtwnet model.ban", ["model.band="]),
        ("python train.py trainer.max", ["trainer.max_epochs="]),
        ("otwnet report runs=out", ["runs=outputs/"]),
    ],
)
def test_completion(line, answers):
    Path("outputs").mkdir()
    assert complete(line) == answers


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs bash")
def test_completion_in_bash():
    script = f"""
        otwnet() {{ "{sys.executable}" -m otwnet "$@"; }}
        eval "$(otwnet --shell-completion install=bash)"
        COMP_WORDBREAKS=" =" COMP_LINE="otwnet train logger=cs" COMP_POINT=22
        _otwnet; echo "${{COMPREPLY[@]}}"
    """
    environment = {**os.environ, "PYTHONPATH": str(CHECKOUT)}
    assert subprocess.check_output(["bash", "-c", script], env=environment) == b"csv\n"


@pytest.mark.slow
def test_nothing_heavy_is_imported_before_the_config_is_good():
    program = (
        "import sys; from otwnet.commands import main\n"
        "for line in '--help', 'train --help', 'train sed=1', 'train -m data=a,b', 'predict':\n"
        "    main(line.split())\n"
        "sys.exit(sorted({'torch', 'numpy', 'wandb', 'matplotlib'} & set(sys.modules)) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", program], cwd=CHECKOUT, capture_output=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("pattern", [r"([a-z]+)_\d{1,2}", "[a-z](x)[0-9]", "%b %d, %Y", "a\\\\"])
def test_a_pattern_arrives_as_typed(pattern):
    assert parse(prepare(f"data.label_pattern={pattern}")).value() == pattern


def test_globs_and_lists_of_paths():
    for glob in ("takes/*/*.csv", "a[12].csv", "[ab]/x[12]"):
        assert parse(prepare(f"input={glob}")).value() == glob
    assert parse(prepare("input=[é (1).csv, 2/*.csv, 007]")).value() == [
        "é (1).csv",
        "2/*.csv",
        "007",
    ]


def test_settings_as_wandb_agent_writes_them(otwnet):
    flags = ("--model.window=None", "--model={'lr': 1e-05, 'hidden_sizes': [8, 4]}", "--seed=3")
    shown = otwnet("train", *flags, "--model.split_sign=False", "--cfg=job").succeeded().out
    for line in ("window: null", "lr: 1.0e-05", "- 8\n  - 4", "seed: 3", "split_sign: false"):
        assert line in shown

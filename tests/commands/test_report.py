"""Reports on runs that are written by hand, so that every figure is known beforehand."""

import json
from pathlib import Path

import numpy as np
import pytest
import yaml
from matplotlib.text import Text
from scipy import stats

from otwnet.reporting._figures import figure
from tests.commands.support import rows

OTW = {"name": "otwnet", "window": 5, "lr": 0.1}
MLP = {"name": "mlp", "lr": 0.2}


def write_run(accuracy, *, dataset="A", model=OTW, seed=0, root="runs", **keys):
    Path(root).mkdir(exist_ok=True)
    folder = Path(root) / str(len(list(Path(root).iterdir())))
    folder.mkdir()
    data = {"name": dataset, "seed": seed}
    config = {"seed": seed, "output_dir": str(folder), "model": model, "data": data, **keys}
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    (folder / ".run.json").write_text('{"command": "train"}')
    if accuracy is not None:
        scores = {"test_accuracy": accuracy, "test_error": 1 - accuracy, "fit_seconds": 1 + seed}
        (folder / "metrics.json").write_text(
            json.dumps({"dataset": dataset, "seed": seed} | scores)
        )
    return folder


@pytest.fixture
def report(otwnet):
    return lambda *arguments: otwnet("report", "runs=runs", "logger=none", *arguments)


def ranking():
    text = Path("runs/report.md").read_text(encoding="utf-8").partition("## Ranking")[2]
    lines = [line.strip("| ").split(" | ") for line in text.splitlines() if line.startswith("|")]
    return [(line[0], float(line[2])) for line in lines[2:]]


def test_the_interval_is_students_and_a_repeated_seed_counts_once(report, no_plots):
    accuracies = [0.7, 0.8, 0.95]
    for seed in (0, 1, 2, 2):
        write_run(accuracies[seed], seed=seed)
    write_run(0.5, model=MLP)
    report().succeeded()
    mlp, otw = rows("runs/summary.csv")
    low, high = stats.ttest_1samp(accuracies, 0).confidence_interval(0.95)
    assert float(otw["test_accuracy_mean"]) == pytest.approx((low + high) / 2)
    assert float(otw["test_accuracy_ci95"]) == pytest.approx((high - low) / 2)
    assert (otw["seeds"], otw["fit_seconds_mean"]) == ("3", "2.0")
    assert (mlp["test_accuracy_mean"], mlp["test_accuracy_ci95"]) == ("0.5", "")


@pytest.mark.parametrize(
    ("accuracies", "shown"),
    [
        ([0.7], "0.7000"),
        ([0.69, 0.85], "0.7700 (0.6900 to 0.8500)"),
        ([0.5, 0.51, 0.52], "0.5100 (0.5000 to 0.5200)"),
        ([0.5, 0.5, 0.6, 0.6], "0.5500 ± 0.0919"),
        ([1.0, 1.0, 1.0, 0.8], "0.9500 (0.8000 to 1.0000)"),
        ([0.0, 0.0, 0.0, 0.2], "0.0500 (0.0000 to 0.2000)"),
    ],
)
def test_a_range_stands_for_an_interval_that_makes_no_sense(report, no_plots, accuracies, shown):
    for seed, accuracy in enumerate(accuracies):
        write_run(accuracy, seed=seed)
    assert f"  {shown}  " in report().succeeded().out
    assert f"| {shown} |" in Path("runs/report.md").read_text(encoding="utf-8")


def test_lists_and_mappings_among_the_metrics_are_passed_over(report):
    for seed, accuracy in enumerate([0.6, 0.8]):
        path = write_run(accuracy, seed=seed) / "metrics.json"
        more = {"test_accuracy_ci95": [0.4, 0.9], "members": {"sliding": 1.0}}
        path.write_text(json.dumps(json.loads(path.read_text()) | more | {"test_error_ci95": 0.1}))
    report().succeeded()
    (summary,) = rows("runs/summary.csv")
    assert float(summary["test_accuracy_ci95"]) == pytest.approx(1.2706, abs=1e-4)  # over seeds
    for metric in ("test_accuracy_ci95", "members"):
        report(f"metric={metric}").refused("Choose from", "test_error_ci95")


def test_the_columns_are_the_settings_that_varied(report, no_plots):
    write_run(0.5, model=MLP, logger={"name": "csv"})
    for window in (10, 9, 1, 1.0):
        write_run(0.6, model=OTW | {"window": window})
    report().succeeded()
    summary = rows("runs/summary.csv")
    assert list(summary[0])[:4] == ["dataset", "model", "model.window", "seeds"]
    assert [row["model.window"] for row in summary] == ["", "1", "1.0", "9", "10"]


def test_a_key_that_only_some_runs_have_sets_them_apart(report, no_plots):
    write_run(0.5, trainer={"devices": 1})
    write_run(0.6, trainer={"devices": 1, "max_steps": 3}, seed=1)
    report().succeeded()
    assert [row["trainer.max_steps"] for row in rows("runs/summary.csv")] == ["3", ""]


def test_failed_unfinished_and_damaged_runs_are_listed_and_not_averaged(report, no_plots):
    write_run(0.5)
    (write_run(None, seed=1) / "failure.txt").write_text("Too | hot\n\nTraceback (most recent")
    write_run(None, seed=2)
    (write_run(0.9, seed=3) / "metrics.json").write_text('{"test_acc')
    out = report().succeeded().out
    (row,) = rows("runs/summary.csv")
    assert (row["seeds"], row["failed"], row["test_accuracy_mean"]) == ("1", "3", "0.5")
    assert all(text in out for text in ("Too | hot", "Not finished", "cannot be read"))
    assert "Traceback" not in out
    assert r"Too \| hot" in Path("runs/report.md").read_text(encoding="utf-8")


def test_ours_are_ranked_among_published_results(report, no_plots):
    for dataset, accuracy in {"A": 0.9, "B": 2 / 3, "C": 0.1, "D": 0.5}.items():
        write_run(accuracy, dataset=dataset)
    Path("p.csv").write_text("name,Old,New\na,0.8,0.95\nB,0.6667,0.9\nC,0.2,\nZ,1,1\n")
    assert "no result there: C, D" in report("published=p.csv").succeeded().out
    expected = [("New", 1.0), ("otwnet", 2.25), ("Old", 2.75)]
    assert ranking() == expected

    Path("p.csv").write_text("name,Old,New\nA,0.2,0.05\nB,0.3333,0.1\n")
    report("published=p.csv", "metric=test_error").succeeded()
    assert ranking() == expected


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("", "is empty"),
        ("name;Old\nA;0.5\n", "no methods"),
        ("name,Old\nA,81.5\n", "not per cent"),
        ("name,Old\nA,good\n", "not a number"),
        ("name,Old\nA,0.5,0.6\n", "as long as the header"),
        ("name,dtw_error\nA,0.5\n", "metric=test_error"),
        ("name,Old\nZ,0.5\n", "no dataset"),
    ],
)
def test_a_bad_published_table(report, text, phrase):
    write_run(0.5)
    Path("p.csv").write_text(text)
    report("published=p.csv").refused(phrase)


def test_mistakes(report):
    report().refused("not a folder")
    Path("runs").mkdir()
    report().refused("no runs")
    write_run(0.5)
    report("metric=f1").refused("test_accuracy")
    report("published=nowhere.csv").refused("nowhere.csv")


@pytest.mark.slow
@pytest.mark.parametrize("gap", [0.1, 0.0])
def test_several_datasets_get_every_plot_even_if_all_results_tie(report, gap):
    for dataset, accuracy in {"$A_": 0.9, "B$ $": 0.7, "日本": 0.6}.items():
        folder = write_run(accuracy, dataset=dataset)
        (folder / "history.csv").write_text("seconds,test_error\n0.1,0.5\n0.2,\n0.9,0.1\n")
        write_run(accuracy - gap, dataset=dataset, model=MLP)
    outcome = report("output_dir=out").succeeded()
    pictures = {path.name for path in Path("out").glob("*.png")}
    assert pictures == {"error_vs_time.png", "critical_difference.png", "pairwise_1.png"}
    assert all(name in Path("out/report.md").read_text(encoding="utf-8") for name in pictures)
    assert outcome.err == ""


def test_the_curve_over_time_is_the_lowest_test_error_so_far():
    from matplotlib.figure import Figure

    from otwnet.reporting._comparison_plots import _draw_runs
    from otwnet.reporting._runs import find_runs
    from otwnet.reporting._summary import group_runs

    (write_run(0.75) / "history.csv").write_text("seconds,test_error\n1,0.4\n2,\n3,0.1\n4,0.25\n")
    axes = Figure().subplots()
    (group,) = group_runs(list(find_runs(Path("runs"))))
    assert list(_draw_runs(axes, group, {"color": "C0"}, curves=True)) == [
        "lowest test error so far"
    ]
    curve, end = axes.lines
    np.testing.assert_array_equal(curve.get_ydata(), [0.4, 0.4, 0.1, 0.1])
    assert list(end.get_ydata()) == [0.25]


def test_a_logarithmic_axis_has_plain_numbers():
    with figure("log.png", size=(3, 2)) as drawing:
        axes = drawing.subplots()
        axes.semilogx([0.5, 3], [0, 1])
    labels = {label.get_text() for label in axes.get_xticklabels(which="both")}
    assert {"1", "2"} <= labels
    assert not any("$" in label for label in labels)


def test_names_stay_text_in_the_csv_and_in_the_markdown(report, no_plots):
    for name in ("=1+1", "$x$"):
        write_run(0.5, dataset=name)
    report().succeeded()
    assert {row["dataset"] for row in rows("runs/summary.csv")} == {"'=1+1", "$x$"}
    assert r"| \$x\$ |" in Path("runs/report.md").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_pairwise_plot_gives_a_two_sided_p_value(report, monkeypatch):
    texts = []

    def note(drawing, path, **_):
        texts.extend(text.get_text() for text in drawing.findobj(Text))

    monkeypatch.setattr("otwnet.reporting._comparison_plots.save", note)
    for index, dataset in enumerate("ABCDE"):
        write_run(0.9, dataset=dataset)
        write_run(0.8 - index / 50, dataset=dataset, model=MLP)
    report().succeeded()
    # Five wins of five: 2 of the 32 assignments of signs are as extreme.
    assert [text for text in texts if "test" in text] == [
        "Two-sided Wilcoxon signed-rank test: p = 0.062"
    ]

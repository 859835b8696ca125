from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from sklearn.cluster import AgglomerativeClustering
from sklearn.metrics import adjusted_rand_score, rand_score
from sklearn.neighbors import KNeighborsClassifier

from otwnet.estimators import KNeighborsOTWClassifier, OTWClustering
from tests.commands.support import metrics, rows

TINY = "data=Tiny", "output_dir=run"


@pytest.fixture
def tiny(archive):
    """Training series and labels, then those of the test set."""
    tables = [np.loadtxt(archive / "Tiny" / f"Tiny_{split}.tsv") for split in ("TRAIN", "TEST")]
    return [part for table in tables for part in (table[:, 1:], table[:, 0])]


def pictures():
    return {path.name for path in Path("run").glob("*.png")}


def test_knn_is_the_estimator(otwnet, tiny):
    otwnet("knn", *TINY).succeeded()
    model, found = KNeighborsOTWClassifier().fit(*tiny[:2]), metrics("run")
    assert found["test_accuracy"] == pytest.approx(model.score(*tiny[2:]))
    for key in ("window", "waste_cost", "beta", "split_sign"):
        assert found[key] == getattr(model, f"{key}_")
    assert pictures() == {"confusion.png", "selection.png"}


@pytest.mark.parametrize("arguments", [["distance=euclidean"], ["distance=dtw", "band=0"]])
def test_euclidean_knn_is_scikit_learns(otwnet, tiny, arguments):
    otwnet("knn", *TINY, *arguments).succeeded()
    expected = KNeighborsClassifier(1).fit(*tiny[:2]).score(*tiny[2:])
    assert metrics("run")["test_accuracy"] == pytest.approx(expected)


def test_holdout_gives_students_interval(otwnet):
    otwnet("knn", "data=GunPoint", "output_dir=run", "selection=holdout").succeeded()
    found = metrics("run")
    errors = found["test_errors"]
    assert len(errors) == 10
    assert len(set(errors)) > 1
    low, high = stats.t.interval(0.95, 9, np.mean(errors), stats.sem(errors))
    assert found["test_error"] == pytest.approx((low + high) / 2)
    assert found["test_error_ci95"] == pytest.approx((high - low) / 2)


def test_an_unseen_test_label_is_an_error_and_is_a_class_to_cluster(otwnet):
    Path("train.tsv").write_text("a\t0\t0\t0\nb\t5\t5\t5\n")
    Path("test.tsv").write_text("a\t0\t1\t0\nc\t5\t5\t4\n")
    files = "data=files", "data.train=train.tsv", "data.test=test.tsv"
    otwnet("knn", *files, "output_dir=knn").succeeded()
    assert metrics("knn")["test_error"] == 0.5
    otwnet("cluster", *files, "output_dir=cluster").succeeded()
    assert (metrics("cluster")["series"], metrics("cluster")["rand_index"]) == (4, 1)
    otwnet("knn", *files[:2]).refused("needs a test set")


@pytest.mark.parametrize(
    ("distance", "model"), [("otw", OTWClustering(3)), ("euclidean", AgglomerativeClustering(3))]
)
def test_cluster_scores_both_splits_together(otwnet, tiny, distance, model):
    otwnet("cluster", *TINY, f"distance={distance}").succeeded()
    x, y = np.vstack(tiny[::2]), np.hstack(tiny[1::2])
    expected, found = model.fit_predict(x), metrics("run")
    assert found["rand_index"] == pytest.approx(rand_score(y, expected))
    assert found["adjusted_rand_index"] == pytest.approx(adjusted_rand_score(y, expected))
    assert rand_score([row["cluster"] for row in rows("run/clusters.csv")], expected) == 1
    assert pictures() == {"dendrogram.png", "members.png", "map.png"}


def test_a_sample_names_its_series(otwnet, tiny):
    otwnet("cluster", *TINY, "max_series=12", "n_clusters=2").succeeded()
    table, labels = rows("run/clusters.csv"), {"train": tiny[1], "test": tiny[3]}
    assert len(table) == 12
    assert {row["cluster"] for row in table} == {"0", "1"}
    assert all(int(row["label"]) == labels[row["split"]][int(row["series"])] for row in table)


def test_a_label_is_no_formula_in_the_table_of_clusters(otwnet):
    Path("a.csv").write_text("label,t0,t1\n=1+1,0.5,0.1\n-1,9.5,8.5\n")
    otwnet("cluster", "data=files", "data.train=a.csv", "output_dir=run").succeeded()
    assert [row["label"] for row in rows("run/clusters.csv")] == ["'=1+1", "-1"]


def test_choosing_with_labels_is_marked_and_can_be_repeated(otwnet):
    assert "with the labels" in otwnet("cluster", *TINY, "choose_with_labels=true").succeeded().out
    best = metrics("run")
    keys = "linkage", "window", "waste_cost", "beta", "split_sign"
    otwnet("cluster", TINY[0], "output_dir=again", *(f"{k}={best[k]}" for k in keys)).succeeded()
    otwnet("cluster", TINY[0], "output_dir=free").succeeded()
    assert best["rand_index"] == metrics("again")["rand_index"] > metrics("free")["rand_index"]
    assert (best["choose_with_labels"], metrics("free")["choose_with_labels"]) == (True, False)


@pytest.mark.parametrize(
    ("command", "argument", "message"),
    [
        ("knn", "distance=cosine", "otw, dtw, euclidean"),
        ("knn", "selection=test", "loo, holdout"),
        ("knn", "repeats=0", "repeats must"),
        ("knn", "window=2.5", "window must"),
        ("cluster", "window=auto", "choose_with_labels"),
        ("cluster", "linkage=centroid", "linkage must"),
        ("cluster", "n_clusters=30", "n_clusters=30"),
        ("cluster", "max_series=1", "max_series must"),
        ("cluster", "data.val_fraction=0.2", "data.val_fraction=0"),
    ],
)
def test_mistakes_are_named(otwnet, command, argument, message):
    otwnet(command, *TINY, argument).refused(message)


def test_sliding_features_cluster_series_that_have_no_labels(otwnet):
    random, kind = np.random.default_rng(0), np.arange(600) % 2
    phase = random.uniform(0, 7, (600, 1))
    np.save("waves.npy", np.sin(phase + np.arange(32) * (0.4 + 0.5 * kind[:, None])))
    arguments = (
        "cluster",
        "distance=sliding",
        "data=files",
        "data.train=waves.npy",
        "output_dir=run",
    )
    otwnet(*arguments).refused("set n_clusters")
    otwnet(*arguments, "n_clusters=2").succeeded()
    assert rand_score(kind, [row["cluster"] for row in rows("run/clusters.csv")]) == 1
    assert "rand_index" not in metrics("run")
    assert pictures() == {"members.png", "map.png"}

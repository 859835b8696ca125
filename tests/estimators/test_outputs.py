"""Several targets by scikit-learn's conventions. Its own checks are in test_scikit_learn.py."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import accuracy_score, r2_score
from sklearn.model_selection import cross_val_score

import otwnet
from otwnet._errors import InputError
from otwnet.estimators import KNeighborsOTWClassifier, OTWNetClassifier, OTWNetRegressor

RANDOM = np.random.default_rng(0)
LEVEL, SWING = RANDOM.uniform(1, 3, (2, 120))
X = LEVEL[:, None] + SWING[:, None] * np.sin(np.arange(24)) + RANDOM.normal(0, 0.1, (120, 24))
NUMBERS = np.c_[LEVEL, 100 * SWING]
FINDINGS = RANDOM.integers(0, 2, (120, 2))
WAVES = FINDINGS @ np.sin(np.outer([0.4, 2.2], np.arange(24))) + RANDOM.normal(0, 0.2, (120, 24))
OPTIONS = {"model": "sliding_otwnet", "hidden_sizes": [32], "random_state": 0}


def test_numbers_with_gaps_are_scored_on_those_that_are_there():
    y = pd.DataFrame(NUMBERS, columns=["level", "swing"])
    y.loc[::3, "swing"] = np.nan
    model = OTWNetRegressor(**OPTIONS).fit(X[:80], y[:80])
    predicted, known = model.predict(X[80:]), y.swing[80:].notna().to_numpy()
    each = r2_score(LEVEL[80:], predicted[:, 0]), r2_score(y.swing[80:][known], predicted[known, 1])
    assert min(each) > 0.9
    assert model.score(X[80:], y[80:][["swing", "level"]]) == pytest.approx(np.mean(each))
    assert model.predict_interval(X[80:]).shape == (40, 2, 2)
    with pytest.raises(InputError, match="'level', 'swing'"):
        model.score(X, y.rename(columns={"level": "size"}))
    with pytest.raises(InputError, match="has 2 targets"):
        model.score(X, LEVEL)


def test_findings_work_with_the_scorers_of_scikit_learn():
    model = OTWNetClassifier(**OPTIONS)
    for scoring in (None, "f1_macro", "roc_auc"):
        assert cross_val_score(model, WAVES, FINDINGS, cv=2, scoring=scoring).min() > 0.75
    model.fit(WAVES[:60], FINDINGS[:60])
    assert model.score(WAVES, FINDINGS[::-1]) == accuracy_score(
        FINDINGS[::-1], model.predict(WAVES)
    )


def test_targets_of_any_type_keep_their_labels_in_a_pickle_and_a_checkpoint(tmp_path):
    size = np.array(["small", "middling", "wide"])[FINDINGS.sum(1)]
    y = pd.DataFrame({"high": FINDINGS[:, 0] * 7, "size": size}).convert_dtypes()
    y.loc[::4, "high"] = None
    model = pickle.loads(pickle.dumps(OTWNetClassifier(**OPTIONS).fit(WAVES, y)))
    assert [x.tolist() for x in model.classes_] == [[0, 7], ["middling", "small", "wide"]]
    assert [x.shape for x in model.predict_proba(WAVES)] == [(120, 2), (120, 3)]
    assert model.score(WAVES, y) > 0.85
    model.save(tmp_path / "model.ckpt")
    assert (
        otwnet.load(tmp_path / "model.ckpt").predict(WAVES).tolist()
        == model.predict(WAVES).tolist()
    )


def test_a_threshold_and_class_weights_hold_for_each_target():
    noisy = WAVES + RANDOM.normal(0, 1.2, WAVES.shape)
    y = np.c_[np.array(["no", "yes"])[FINDINGS[:, 0]], np.array(["zero", "yes"])[FINDINGS[:, 1]]]

    def shares(**more):
        model = OTWNetClassifier(**OPTIONS, **more).fit(noisy[:80], y[:80])
        return (model.predict(noisy[80:]) == "yes").mean(0)

    plain = shares()
    assert (shares(positive="yes", sensitivity=0.95) > plain).all()
    weighted = shares(class_weight=[{"yes": 30}, {"zero": 30}])
    assert weighted[0] > plain[0] and weighted[1] < plain[1]


def test_a_table_with_ids_is_matched_by_them():
    ids = [f"s{row}" for row in range(120)]
    table = pd.DataFrame(X).add_prefix("t").assign(id=ids)
    y = pd.DataFrame({"id": ids, "level": LEVEL, "swing": SWING})[::-1].reset_index(drop=True)
    assert r2_score(LEVEL, OTWNetRegressor(**OPTIONS).fit(table, y).predict(table)[:, 0]) > 0.9


def test_neighbours_take_one_target_and_say_so():
    with pytest.raises(InputError, match="takes one target"):
        KNeighborsOTWClassifier().fit(X, FINDINGS)

"""Tables of pandas, Polars and Arrow, and labels that are indexed by the series' ids."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from sklearn import config_context

import otwnet
from otwnet.estimators import (
    KNeighborsOTWClassifier,
    OTWClustering,
    OTWNetClassifier,
    OTWNetRegressor,
    SlidingOTWTransformer,
)

pl = pytest.importorskip("polars")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")

COUNT, LENGTH = 12, 20
TRUTH = np.arange(COUNT) % 3
VALUES = np.random.default_rng(0).normal(size=(COUNT, LENGTH)) / 10 + TRUTH[:, None]
NAMES = [f"s{index}" for index in range(COUNT)]
SHUFFLED = np.random.default_rng(1).permutation(COUNT)
KINDS = {
    "polars": pl.from_pandas,
    "lazy": lambda frame: pl.from_pandas(frame).lazy(),
    "arrow": pa.Table.from_pandas,
    "batch": pa.RecordBatch.from_pandas,
}


def long(ids=NAMES):
    times = np.tile(np.arange(LENGTH), COUNT)
    return pd.DataFrame({"id": np.repeat(ids, LENGTH), "time": times, "value": VALUES.ravel()})


def wide(ids=NAMES):
    return pd.DataFrame(VALUES).add_prefix("t").assign(id=ids)


def nearest():
    return KNeighborsOTWClassifier(window=3, waste_cost=1.0, beta=0.0, split_sign=False)


def network(kind=OTWNetClassifier):
    return kind("sliding_otwnet", hidden_sizes=[32], random_state=0)


@pytest.mark.parametrize("convert", KINDS.values(), ids=KINDS)
@pytest.mark.parametrize("form", ["long", "wide", "nested", "list"])
def test_any_table_gives_the_series_that_it_holds(convert, form):
    X = {
        "long": lambda: convert(long()),
        "wide": lambda: convert(wide(np.arange(COUNT) * 10)),
        "nested": lambda: convert(pd.DataFrame({"id": NAMES, "value": list(VALUES)})),
        "list": lambda: [convert(pd.DataFrame({"value": one})) for one in VALUES],
    }[form]()
    distances, _ = nearest().fit(X, TRUTH).kneighbors(X, 2)
    np.testing.assert_allclose(distances, nearest().fit(VALUES, TRUTH).kneighbors(VALUES, 2)[0])


@pytest.mark.parametrize("convert", [KINDS["polars"], KINDS["arrow"]])
def test_every_estimator_and_a_loaded_model_take_any_table(convert, tmp_path):
    X = convert(long())
    assert len(OTWClustering(3).fit(X).predict(X)) == COUNT
    assert len(SlidingOTWTransformer(32).fit_transform(X)) == COUNT
    network().fit(X, TRUTH).save(tmp_path / "model.ckpt")
    model = otwnet.load(tmp_path / "model.ckpt")
    np.testing.assert_array_equal(model.predict_proba(X), model.predict_proba(long()))


@pytest.mark.parametrize(
    ("X", "index"),
    [
        (long(), pd.Index(NAMES)),
        (wide(), pd.Index(NAMES)),
        (pd.DataFrame(VALUES, NAMES), pd.Index(NAMES)),
        (wide(np.arange(COUNT)).set_index("id"), pd.Index(range(COUNT), name="id")),
        (pl.from_pandas(long()), pd.Index(NAMES)),
        (long().set_index(["id", "time"]), pd.Index(NAMES)),
        (long(np.arange(COUNT)), pd.Index(range(COUNT))),
        (long(np.arange(COUNT) + 0.0), pd.Index(map(str, range(COUNT)))),
        (
            long(np.arange(COUNT) // 2).assign(trial=np.repeat(np.arange(COUNT) % 2, LENGTH)),
            pd.MultiIndex.from_product([range(6), range(2)], names=["id", "trial"]).swaplevel(),
        ),
    ],
)
def test_labels_are_matched_by_id_in_fit_and_score(X, index):
    y = pd.Series(TRUTH, index).iloc[SHUFFLED]
    model = nearest().fit(X, y)
    assert model.predict(X).tolist() == TRUTH.tolist()
    assert model.score(X, y) == 1


@pytest.mark.parametrize("kind", [OTWNetClassifier, OTWNetRegressor])
def test_weights_and_groups_are_matched_by_id(kind):
    about = pd.DataFrame({"y": TRUTH, "w": np.arange(COUNT) % 5, "g": np.arange(COUNT) // 3}, NAMES)
    mixed = about.iloc[SHUFFLED]
    by_id = network(kind).fit(long(), mixed.y, mixed.w, groups=mixed.g)
    in_order = network(kind).fit(long(), TRUTH, about.w.to_numpy(), groups=about.g.to_numpy())
    np.testing.assert_array_equal(by_id.predict(long()), in_order.predict(long()))
    assert by_id.score(long(), mixed.y, mixed.w) == in_order.score(long(), TRUTH, about.w.tolist())


def test_labels_may_have_more_ids_but_not_fewer():
    y = pd.Series([*TRUTH, 0], [*NAMES, "spare"])
    assert nearest().fit(long(), y[::-1]).score(long(), TRUTH) == 1
    with pytest.raises(ValueError, match="lacks 's0'"):
        nearest().fit(long(), y[1:])


def test_numbers_of_rows_are_no_ids():
    table = wide(np.arange(COUNT)[::-1]).assign(y=TRUTH).iloc[SHUFFLED]
    X = table.drop(columns="y")
    assert nearest().fit(X, table.y).score(X, TRUTH[SHUFFLED]) == 1
    with pytest.raises(ValueError, match="inconsistent numbers"):
        nearest().fit(long(np.arange(COUNT)), pd.Series(np.repeat(TRUTH, LENGTH)))


def test_an_index_that_could_be_either_gets_a_warning():
    X, y = long(SHUFFLED), pd.Series(TRUTH)
    with pytest.warns(UserWarning, match=r"by position.*rename_axis\('id'\)"):
        assert nearest().fit(X, y).score(X, TRUTH) == 1
    assert nearest().fit(X, y.rename_axis("id")).score(X, TRUTH[SHUFFLED]) == 1


def test_the_transformer_warns_of_labels_that_a_pipeline_would_mismatch():
    with pytest.warns(UserWarning, match="another order"):
        SlidingOTWTransformer(32).fit(long(), pd.Series(TRUTH, NAMES).sort_index())


@pytest.mark.parametrize(
    "column",
    [
        lambda y: pd.Series(y).convert_dtypes(),
        lambda y: pd.Series(y).convert_dtypes(dtype_backend="pyarrow"),
        lambda y: pd.Series(y, dtype="category"),
        pd.array,
        pl.Series,
        pa.array,
    ],
)
@pytest.mark.parametrize("classes", [[False, True], [3, 2**60 + 1], ["a", "b"]])
def test_labels_keep_their_type_and_may_not_be_missing(column, classes):
    y = [classes[int(one > 0)] for one in TRUTH]
    model = nearest().fit(VALUES, column(y))
    assert repr(model.predict(VALUES).tolist()) == repr(y)
    assert model.score(VALUES, column(y)) == 1
    with pytest.raises(ValueError, match=r"y is missing \(NaN\) at '0'"):
        nearest().fit(VALUES, column([None, *y[1:]]))


def test_pandas_output_has_a_row_for_each_id():
    X = long(SHUFFLED)
    transformer = SlidingOTWTransformer(32, random_state=0)
    with config_context(transform_output="pandas"):
        features = transformer.fit_transform(X.set_index(["id", "time"]))
    pd.testing.assert_index_equal(features.index, pd.Index(SHUFFLED, name="id"))
    assert list(features.columns) == list(transformer.get_feature_names_out())
    np.testing.assert_array_equal(features, transformer.transform(X))
    transformer.set_output(transform="pandas")
    pd.testing.assert_frame_equal(transformer.transform(pl.from_pandas(X)), features)
    assert transformer.set_output(transform="polars").transform(X).shape == features.shape

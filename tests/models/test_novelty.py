import logging
from pathlib import Path

import numpy as np
import pytest

import otwnet
from otwnet._errors import InputError
from otwnet.data._aspects import summaries_of
from otwnet.data._novelty import NOVEL, NoveltyScale
from otwnet.data.sets._dataset import Dataset
from otwnet.models._config import model_config
from tests.models.toy import bumps, fit

RELEASED = Path(__file__).parents[1] / "release" / "checkpoints" / "v1"


def trained(name="mlp"):
    return fit(model_config(name, hidden_sizes=[32], steps=0), Dataset.of_arrays(*bumps(40)))


@pytest.mark.parametrize("count", [15, 200])
def test_clean_series_are_ranked_evenly_even_beyond_the_number_seen(count):
    found = []
    for seed in range(30):
        x = bumps(count + 200, seed=seed)[0][:, None]
        found.append(NoveltyScale.fit(x[:count], None, 0).novelty(x[count:]))
    assert 0.002 < np.mean(np.array(found) > 0.99) < 0.025
    assert np.mean(np.array(found) > 0.5) == pytest.approx(0.5, abs=0.08)


@pytest.mark.parametrize("length", [1, 2, 3, 9, 64, 65, 200])
def test_the_summaries_follow_their_definition(length):
    x = np.random.default_rng(0).normal(3, 2, (4, 2, length)).cumsum(2).astype(np.float32)
    spread, expected = np.array([[2.0], [0.5]]), []
    for series in (x / spread).reshape(-1, length):
        size = np.hypot(series.std(), 1e-3)
        z = (series - series.mean()) / size
        steps = [z[lag:] - z[:-lag] for lag in 2 ** np.arange(7) if lag < length] or [z]
        steps += [np.diff(z, 2)] if length > 2 else []
        expected += [series.mean(), np.log(size), *(np.log(abs(s).mean() + 1e-3) for s in steps)]
        for values, count in (np.sort(z), min(8, length)), (z, min(16, length)):
            expected += map(np.mean, np.split(values, np.arange(1, count) * length // count))
    np.testing.assert_allclose(summaries_of(x, spread).ravel(), expected, atol=1e-5)


@pytest.mark.parametrize("count", [2, 15, 400])
def test_the_watch_passes_over_no_series_that_is_novel(count):
    scale = NoveltyScale.fit(bumps(count)[0][:, None], None, 0)
    assert scale.ranks(np.array([scale.novel_distance()])) == pytest.approx(NOVEL)


def test_near_copies_in_a_group_do_not_make_new_groups_novel():
    x = bumps(230)[0][:, None]
    copies = x[:30].repeat(4, 0) + np.random.default_rng(0).normal(0, 0.01, (120, 1, 24))
    assert (NoveltyScale.fit(copies, np.arange(120) // 4, 0).novelty(x[30:]) > 0.99).mean() < 0.05


@pytest.mark.parametrize("name", ["sliding_otwnet", "otwnet", "dtwnet", "mlp"])
def test_other_units_and_shapes_are_novel_after_loading(name, tmp_path):
    trained(name).save(tmp_path / "model.ckpt")
    model, x = otwnet.load(tmp_path / "model.ckpt"), bumps(50, seed=1)[0]
    assert (model.novelty(x) > 0.99).mean() < 0.1
    for other in (1000 * x, x / 3, x + 5, np.sin(np.arange(24) + x), np.zeros_like(x)):
        assert (model.novelty(other) > 0.99).mean() > 0.9
    np.testing.assert_allclose(model.novelty(x[3]), model.novelty(x)[3], atol=1e-6)


def test_novel_input_is_warned_of_once(caplog):
    model, x = trained(), bumps(100, seed=1)[0]
    with caplog.at_level(logging.WARNING):
        model.predict(x)
        model.novelty(1000 * x)
        assert not caplog.text
        model.predict(1000 * x[0])
        model.predict(1000 * x)
    assert caplog.text.count("unlike the training series") == 1


@pytest.mark.parametrize("change", [lambda x: 1000 * x, lambda x: x / 1000, np.sort])
def test_one_strange_series_among_many_single_ones_is_noticed(change, caplog):
    model, x = trained(), bumps(4, seed=1)[0]
    for _ in range(10):
        for one in x:
            model.predict(one)
    assert not caplog.text
    model.predict(change(x[0]))
    assert "unlike the training series" in caplog.text


def test_a_checkpoint_of_format_1_says_that_it_cannot_tell():
    model = otwnet.load(RELEASED / "sliding_otwnet.ckpt")
    shape = (2, model.preprocessor.channels, model.preprocessor.length)
    with pytest.raises(InputError, match="Train it again"):
        model.novelty(np.zeros(shape))

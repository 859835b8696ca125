"""All that opens the stored data of earlier releases, and nothing else.

| format | release | differs from the next in |
| --- | --- | --- |
| 1 | 0.1 | "classes" in place of "task"; no "familiar"; no `robust`; pickles hold our objects |
| 2 | 0.2 | no "fingerprints" or "calibration"; other keys for the sliding features; fixed members |
| 3 | 0.3 | the present format |

Two differences are mathematics and not layout, so they stay with the code that computes them: the
`length_channel` of format 2, and its spike limits, which have two rows.

Composing a config imports this file, so it imports torch only inside its functions.
"""

import hashlib
import re
import sys
from collections.abc import Collection, Mapping
from dataclasses import replace
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from torch import Tensor

    from otwnet.data.sets._part import Part

# Checkpoints and state dicts.

_ENSEMBLE_MEMBERS = {
    "shapes": ["ridges"],
    "intervals": ["ridges", "forest"],
    "windows": ["ridges", "forest"],
    "samples": ["ridges"],
}
_SLIDING_NETWORK = {"SlidingOTWLayer": r"network\.", "Ensemble": r"network\.sliding\."}
_SLIDING_HEAD = re.compile(r"(network\.(?:head|sliding\.head|head\.sliding)\.)linear\.weight")


def upgrade_checkpoint(checkpoint: dict[str, Any]) -> dict[str, Any]:
    """The same model in the present format. `checkpoint` is not changed."""
    import torch

    about, weights = dict(checkpoint["otwnet"]), dict(checkpoint["state_dict"])
    if about["format_version"] == 1:
        about["task"] = {"name": "classification", "classes": about.pop("classes")}
        about["familiar"] = {}
    if about["format_version"] <= 2:
        about["task"], about["fingerprints"] = dict(about["task"]), {}
        about["calibration"] = {"intervals": {"residuals": about["task"].pop("residuals", 0) or []}}
        layer = str(about["model"].get("layer"))
        if layer == "Ensemble":
            about["model"] = {**about["model"], "members": _ENSEMBLE_MEMBERS}
        if layer in _SLIDING_NETWORK:
            moved = re.compile(rf"^({_SLIDING_NETWORK[layer]})(?=layer\.|scale|shift)")
            weights = {moved.sub(r"\1extractor.", key): value for key, value in weights.items()}
            heads = filter(None, map(_SLIDING_HEAD.fullmatch, list(weights)))
            weights |= {f"{head[1]}mending": torch.empty(0) for head in heads}
    return {**checkpoint, "otwnet": about, "state_dict": weights}


def channel_sets(layer: Any, groups: int) -> "Tensor":
    """The channels that each group of a `SlidingOTWLayer` read in format 1, which stored none."""
    import torch

    from otwnet.distances._arguments import samples
    from otwnet.distances._sliding_plan import make_plan

    limit = samples("max_window", layer.max_window, layer.length)
    plan = make_plan(layer.length, layer.channels, groups, layer.taps, limit)
    return torch.tensor([group.channels for group in plan])


def training_digest(train: "Part", checkpoint: Mapping[str, Any]) -> str:
    """The digest of a training set, made as it was for this `last.ckpt`.

    Formats 1 and 2 hashed the preprocessed series or, if they were streamed, the spool and the
    `repr` that a `Preprocessor` then had.
    """
    from otwnet.data._preprocessing import Preprocessor
    from otwnet.data.sets._spool import SpooledSet

    if checkpoint["otwnet"]["format_version"] > 2:
        return train.digest()
    preprocessor = Preprocessor.from_state(checkpoint["otwnet"]["preprocessing"])
    if isinstance(series := train.series, SpooledSet):
        settings = repr(replace(preprocessor, reading=None)).replace(", static=None", "")
        content = series.spool.hash.digest() + settings.encode() + series.places.tobytes()
    else:
        content = train.split(preprocessor).x.numpy().tobytes()
    return hashlib.sha256(content + train.y.tobytes()).hexdigest()


# Pickles of format 1, which hold our objects under their private paths.

_MOVED_MODULES = ("_network", "_perceptron_network", "_prototype_network", "_sliding_network")


class _StandIn(ModuleType):
    """Only the weights and the settings of a pickled network are read, so any module will do."""

    def __getattr__(self, name: str) -> Any:
        if not name[0].isupper():
            raise AttributeError(name)
        from torch import nn

        return nn.Module


def register_moved_modules() -> None:
    for path in (f"otwnet.models.{name}" for name in _MOVED_MODULES):
        sys.modules[path] = _StandIn(path)


def checkpoint_of_pickled_predictor(state: Mapping[str, Any]) -> dict[str, Any]:
    network = state["network"]
    about = {"format_version": 1, "model": network.config, "classes": state["classes"]}
    about["preprocessing"] = vars(state["preprocessor"])
    return {"otwnet": about, "state_dict": network.state_dict(prefix="network.")}


def upgrade_estimator(state: Mapping[str, Any]) -> dict[str, Any]:
    """An estimator's pickled state with plain values, and without what is now a property."""
    upgraded = {key: value for key, value in state.items() if key not in ("_measure", "network_")}
    if not isinstance(state.get("_preprocessor", {}), dict):
        upgraded["_preprocessor"] = vars(state["_preprocessor"])
    return upgraded


# The configs in run folders.

# What it means that a stored config lacks a key, where that is not the key's default in conf/.
WHEN_ABSENT: dict[str, Any] = {"data.seed": 0, "model.label_smoothing": 0.0, "model.robust": False}

# The models' defaults in format 1. A stored config does not say which values were typed, so only
# this tells a default that has changed from a setting that the user has left out.
_TRAINING = {"steps": 300, "lr": 0.002, "weight_decay": 0.01, "label_smoothing": 0.1}
_DTW = _TRAINING | {"hidden_sizes": [100, 128], "band": 0.1, "shift": 0.0, "prototype_lr": 0.01}
_OTW = {"window": "auto", "waste_cost": 1.0, "beta": 0.0, "split_sign": True, "shift": "auto"}
_SLIDING = {"taps": 7, "max_window": None, "steps": "auto", "lr": 0.001, "weight_decay": 0.01}
_SLIDING |= {"dropout": 0.5, "prototype_lr": 0.001}
FORMER_DEFAULTS: dict[str, dict[str, Any]] = {
    "model/mlp": _TRAINING | {"hidden_sizes": [384, 128]},
    "model/otwnet": _TRAINING | _OTW | {"hidden_sizes": [384, 128], "prototype_lr": 0.01},
    "model/dtwnet": _DTW,
    "model/softdtwnet": _DTW | {"gamma": 0.1, "divergence": False},
    "model/sliding_otwnet": _SLIDING | {"hidden_sizes": [2304]},
    "model/sliding_otwnet_compact": _SLIDING | {"hidden_sizes": [384], "steps": 40},
    "model/sliding_otwnet_large": _SLIDING | {"hidden_sizes": [9216]},
}


def with_former_defaults(
    config: dict[str, Any],
    defaults: Mapping[str, tuple[str, Mapping[str, Any]]],
    typed: Collection[str],
    stored: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """`config` as the same command line composed it before defaults changed.

    Args:
        defaults: For each section of `config`, the file of conf/ that it was made from, such as
            "model/mlp", and today's content of that file.
        typed: The keys on the command line.
        stored: The config of a run that is to be resumed. Only the former defaults that this run
            has are then taken.
    """
    result = dict(config)
    for section, (file, content) in defaults.items():
        result[section] = dict(config[section])
        for key, default in content.items():
            path = f"{section}.{key}"
            if path in typed or config[section].get(key) != default:
                continue
            value = FORMER_DEFAULTS.get(file, {}).get(key, WHEN_ABSENT.get(path, default))
            if stored is None or stored.get(section, {}).get(key, default) == value:
                result[section][key] = value
    return result

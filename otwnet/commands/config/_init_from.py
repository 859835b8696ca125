"""`init_from=<checkpoint>` needs no retyping of the settings that the checkpoint was built with."""

from typing import Any

from otwnet._errors import InputError
from otwnet._legacy import WHEN_ABSENT
from otwnet.commands.config._overrides import key_of
from otwnet.commands.config._stored import Config, is_custom


def stored_settings(path: Any) -> Config:
    """The `model` and `data` keys that say what the checkpoint's network is."""
    from otwnet.models._checkpoint import read_checkpoint

    if not isinstance(path, str):
        raise InputError(f"init_from must be the path of one checkpoint, not {path}.")
    about = read_checkpoint(path)["otwnet"]
    absent = {key.removeprefix("model."): value for key, value in WHEN_ABSENT.items()}
    return {"model": absent | about["model"], "data": {"scale": about["preprocessing"]["scale"]}}


def adopt(config: Config, stored: Config, overrides: list[str]) -> None:
    """Put the `stored` settings into `config`, for the keys that the user did not type."""
    from otwnet.models.fitting._fine_tuning import TRAINING_KEYS

    # A class is imported only where the user names it, never because a checkpoint does.
    if is_custom(stored["model"]) or stored["model"].get("layer") != config["model"].get("layer"):
        return
    typed = set(map(key_of, overrides))
    for section, settings in stored.items():
        for key in settings.keys() & config[section].keys() - set(TRAINING_KEYS):
            if f"{section}.{key}" not in typed:
                config[section][key] = settings[key]

"""Lists what a release promises. `python -m tests.release.public_interface` rewrites the list."""

import inspect
from importlib import import_module
from pathlib import Path

import yaml

from otwnet._conf import CONF_DIR
from otwnet.commands.config._commands import COMMANDS
from otwnet.datamodules import SeriesDataModule
from otwnet.models._predictor import Predictor
from otwnet.reporting._settings import flatten

LIST = Path(__file__).with_name("public.txt")
PACKAGES = ("otwnet", "otwnet.nn", "otwnet.data", "otwnet.estimators")


def signature(function):
    full = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in full.parameters.values() if p.name != "self"]
    return str(full.replace(parameters=bare, return_annotation=full.empty))


def methods(kind):
    """The public methods and properties that our own classes define."""
    for name in dir(kind):
        member = inspect.getattr_static(kind, name)
        function = member.fget if isinstance(member, property) else member
        ours = inspect.isfunction(function) and function.__module__.startswith("otwnet.")
        if ours and not name.startswith("_"):
            yield name if isinstance(member, property) else name + signature(function)


def python_names():
    yield f"otwnet.data.*DataModule(**options){signature(SeriesDataModule)}"
    for name in ("classes_", "predict", "predict_interval", "predict_proba", "targets"):
        (member,) = (method for method in methods(Predictor) if method.split("(")[0] == name)
        yield f"otwnet.load(path).{member}"
    for package in PACKAGES:
        module = import_module(package)
        for name in module.__all__:
            value = getattr(module, name)
            yield f"{package}.{name}{signature(value)}"
            if inspect.isclass(value):
                yield from (f"{package}.{name}.{method}" for method in methods(value))


def config_keys():
    for path in sorted(CONF_DIR.rglob("*.yaml")):
        name = path.relative_to(CONF_DIR).with_suffix("").as_posix()
        yield f"conf {name}"
        if not name.startswith("experiment/"):  # these only set keys that are listed elsewhere
            config = yaml.safe_load(path.read_text(encoding="utf-8"))
            yield from (f"conf {name}: {key}" for key, _ in flatten(config) if key != "defaults")


def public_interface():
    return sorted([*python_names(), *config_keys(), *(f"command {name}" for name in COMMANDS)])


if __name__ == "__main__":
    LIST.write_text("\n".join(public_interface()) + "\n", encoding="utf-8")

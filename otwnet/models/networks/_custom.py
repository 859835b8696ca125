"""Networks around a first layer, or a whole network, that the user wrote.

A config only names the class, by `_target_`. The class itself is handed over by whoever trains or
loads the model, so a checkpoint never decides what is imported.
"""

import inspect
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, ClassVar, Self

import torch
from torch import Tensor, nn

from otwnet._errors import InputError
from otwnet.distances._arguments import number
from otwnet.models._config import Config
from otwnet.models._training_set import TrainingSet
from otwnet.models._work import Work
from otwnet.models.features._features import Standardize
from otwnet.models.networks._network import Network, followed_by, hidden_sizes
from otwnet.models.tasks._classification import Classification
from otwnet.models.tasks._regression import RawOutputs, Regression
from otwnet.models.tasks._task import Task

SAMPLE = 256  # series from which the scale of a layer's features is taken
JOINING = 128  # hidden units that join a whole network's outputs with static values

Custom = Callable[..., nn.Module]


def target_of(config: Config) -> str | None:
    """The name of the user's network or first layer, if the model has one."""
    section = config if "_target_" in config else config.get("layer")
    return section.get("_target_") if isinstance(section, Mapping) else None


class CustomNetwork(Network):
    """The user's module on standardised series; after a first layer comes a perceptron.

    So does one after a whole network, if there are static values to join its outputs with.
    """

    custom: ClassVar[Custom]

    @classmethod
    def around(cls, custom: Custom) -> type[Self]:
        return type(cls.__name__, (cls,), {"custom": staticmethod(custom)})

    def __init__(self, config: Config, *, channels: int, length: int, task: Task) -> None:
        super().__init__(config, channels=channels, length=length, task=task)
        self.standardize = Standardize(channels, 1)
        named = inspect.signature(type(self).custom).parameters
        offered: Config = {"channels": channels, "length": length}
        if "_target_" in config:
            offered = config | offered | {"outputs": task.size, "num_classes": task.size}
            self.layer = self._made({key: offered[key] for key in offered if key in named})
            self.head = nn.Identity()
            if self.static_sizes:
                self.head = self._perceptron(nn.Identity(), [task.size, JOINING, task.size])
            if (shape := self._try(channels, length)) != (task.size,):
                raise InputError(
                    f"{config['_target_']} must give {task.size} outputs for each series, but "
                    f"gives {shape}. Let its constructor take that number as `outputs`."
                )
            return
        sizes = hidden_sizes(config)
        if "num_prototypes" in named:
            offered["num_prototypes"] = sizes.pop(0)
        own = {key: value for key, value in config["layer"].items() if not key.startswith("_")}
        self.layer = self._made({key: offered[key] for key in offered if key in named} | own)
        width = torch.Size(self._try(channels, length)).numel()
        self.head = self._perceptron(Standardize(width), [width, *sizes, task.size])

    def _made(self, arguments: Config) -> nn.Module:
        target = target_of(self.config)
        if any(isinstance(value, Mapping) and "_target_" in value for value in arguments.values()):
            raise InputError(
                f"An argument of {target} has a _target_ of its own, which loading the model "
                "could not import. Give plain values, and build the part in the constructor."
            )
        try:
            inspect.signature(type(self).custom).bind(**arguments)
        except TypeError as error:
            raise InputError(f"Cannot make {target}: {error}. Check the model's keys.") from None
        module = type(self).custom(**arguments)
        if not isinstance(module, nn.Module):
            raise InputError(f"{target} must be a torch.nn.Module.")
        return module

    def _try(self, channels: int, length: int) -> tuple[int, ...]:
        """The shape of the output for one series. This also gives lazy modules their weights."""
        with evaluating(self.layer):
            return tuple(self.layer(torch.zeros(2, channels, length)).shape[1:])

    @classmethod
    @torch.no_grad()
    def from_data(
        cls, config: Config, train: TrainingSet, generator: torch.Generator, work: Work
    ) -> Self:
        with _seeded(generator):
            network = cls.blank(config, train, generator)
            network.standardize.fit(train.x)
            if initialize := getattr(network.layer, "initialize", None):
                initialize(network.standardize(train.x))
        network.start_head(train, generator, work)
        return network

    @torch.no_grad()
    def start_head(self, train: TrainingSet, generator: torch.Generator, work: Work) -> None:
        if isinstance(self.head, nn.Sequential):
            with _seeded(generator):  # in training mode, as batch norms have no statistics yet
                sample = train.sample(SAMPLE, generator)
                self._fit_scale(self.features(sample.x), sample)

    def features(self, x: Tensor, static: Tensor | None = None) -> Tensor:
        # `len(x)` would fix the size of an exported graph's batch.
        return followed_by(self.layer(self.standardize(x)).reshape(x.shape[0], -1), static)

    def training_outputs(
        self, x: Tensor, generator: torch.Generator, static: Tensor | None = None
    ) -> Tensor:
        with _seeded(generator):
            return self(x, static)

    def parameter_groups(self) -> list[dict[str, Any]]:
        """Prototypes have a rate of their own, as in our networks, where the config gives one."""
        prototypes = getattr(self.layer, "prototypes", None)
        if not isinstance(prototypes, nn.Parameter) or "prototype_lr" not in self.config:
            return super().parameter_groups()
        lr = number("prototype_lr", self.config["prototype_lr"])
        return [
            {"params": [weights for weights in self.parameters() if weights is not prototypes]},
            {"params": [prototypes], "lr": lr, "weight_decay": 0.0},
        ]


class GivenNetwork(Network):
    """The user's own `nn.Module`, as it is: it scales nothing, and trains that very object."""

    def __init__(self, module: nn.Module, config: Config, **_: Any) -> None:
        nn.Module.__init__(self)
        self.config, self.static_sizes = config, config.get("static", [])
        self.layer, self.head = module, nn.Identity()

    @property
    def custom(self) -> nn.Module:
        return self.layer

    def task_for(self, train: TrainingSet, *, has_targets: bool) -> Task:
        """That of `train` if the outputs suit it. Under the user's own loss they need not."""
        task, like = train.task, next(self.parameters(), train.x)
        with evaluating(self):  # this also gives lazy modules their weights
            outputs = self(*(t[:2].to(like) for t in (train.x, train.static) if t is not None))
        if not isinstance(outputs, Tensor):
            raise InputError(f"{self.config['name']} must give one tensor for a batch of series.")
        shape, has_own_loss = list(outputs.shape[1:]), self.config.get("own_loss")
        if has_targets and math.prod(shape) == task.size:
            if task.name != "regression":
                return task
            unscaled = Regression(0.0, 1.0)
            return replace(task, each=dict.fromkeys(task.each, unscaled)) if task.each else unscaled  # type: ignore[type-var]
        if has_own_loss:
            return RawOutputs(shape=shape)
        if len(shape) == 1 and shape[0] > task.size and task.classes == list(range(task.size)):
            return Classification(list(range(shape[0])))  # some have no series in training
        raise InputError(
            f"{self.config['name']} must give {task.size} outputs for each series ({task}), but "
            f"gives {tuple(shape)}. For outputs of another meaning, pass loss=."
        )

    def forward(self, x: Tensor, static: Tensor | None = None) -> Tensor:
        return self.layer(x) if static is None else self.layer(x, static)

    def features(self, x: Tensor, static: Tensor | None = None) -> Tensor:
        return self(x, static).reshape(x.shape[0], -1)

    def training_outputs(
        self, x: Tensor, generator: torch.Generator, static: Tensor | None = None
    ) -> Tensor:
        with _seeded(generator):
            return self(x, static)


@contextmanager
def evaluating(module: nn.Module) -> Iterator[None]:
    """In evaluation mode and without gradients. Each part gets its own mode back afterwards."""
    modes = {part: part.training for part in module.modules()}
    try:
        with torch.no_grad():
            module.eval()
            yield
    finally:
        for part, mode in modes.items():
            part.training = mode


@contextmanager
def _seeded(generator: torch.Generator) -> Iterator[None]:
    """The user's code, dropout for one, draws from torch's global generator."""
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(int(torch.randint(2**62, (), generator=generator)))
        yield

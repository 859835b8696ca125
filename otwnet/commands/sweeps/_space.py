"""Hydra's sweep syntax as Optuna's distributions, and drawing settings from them."""

from collections.abc import Sequence
from typing import Any

import optuna
from hydra.core.override_parser.types import IntervalSweep, RangeSweep
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from otwnet._errors import InputError
from otwnet.commands.config._compose import Composer
from otwnet.commands.config._overrides import parse
from otwnet.commands.config._targets import build
from otwnet.commands.sweeps._plan import values_of
from otwnet.reporting._search import Trial

Space = dict[str, BaseDistribution]
Values = dict[str, Any]

_MOST_DRAWS = 1000  # in search of a setting that has not been tried


def split_space(composer: Composer, by_key: dict[str, str]) -> tuple[list[str], Space]:
    """The overrides that all trials share, and a distribution for each of the others."""
    fixed: list[str] = []
    space: Space = {}
    for override in by_key.values():
        try:
            found = _distribution(composer, override, by_key)
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"Optuna cannot search {override}: {error}") from None
        if isinstance(found, str):
            fixed.append(found)
        else:
            space[override.partition("=")[0]] = found
    return fixed, space


def _distribution(composer: Composer, override: str, by_key: dict[str, str]) -> Any:
    """Or the override itself, where it has one value."""
    sweep: Any = parse(override).value()
    log = "log" in getattr(sweep, "tags", ())
    if isinstance(sweep, IntervalSweep):
        start, end = sweep.start, sweep.end
        assert start is not None and end is not None
        if isinstance(start, int) and isinstance(end, int):  # from int(interval(1,9))
            return IntDistribution(start, end, log=log)
        return FloatDistribution(start, end, log=log)
    values = [value.partition("=")[2] for value in values_of(composer, override, by_key)]
    if len(values) == 1:
        return f"{override.partition('=')[0]}={values[0]}"
    if isinstance(sweep, RangeSweep) and not sweep.shuffle:
        if isinstance(steps := sweep.range(), range):
            return IntDistribution(min(steps), max(steps), log=log, step=abs(steps.step))
        numbers = list(map(float, values))
        return FloatDistribution(min(numbers), max(numbers), log=log, step=abs(sweep.step))
    return CategoricalDistribution(values)


def propose(
    space: Space, trials: Sequence[Trial], count: int, sampler: dict[str, Any], direction: Any
) -> list[Values]:
    """Up to `count` settings that none of `trials` has: a repeat would only give the same score.

    The study is made anew from the trials, so a resumed search proposes what an unbroken one would.
    """
    seed = (
        None if sampler.get("seed") is None else (sampler["seed"] * 100_003 + len(trials)) % 2**32
    )
    section = sampler if seed is None else sampler | {"seed": seed}
    chooser = build("hydra.sweeper.sampler", section, optuna.samplers.BaseSampler)
    study = optuna.create_study(sampler=chooser, direction=direction)
    study.add_trials(
        optuna.trial.create_trial(params=trial.values, distributions=space, value=trial.score)
        for trial in trials
        if trial.score is not None
    )
    chance = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed))
    taken = [trial.values for trial in trials]
    for _ in range(count):
        draws = (_draw(source, space) for source in [study, *[chance] * _MOST_DRAWS])
        if (new := next((values for values in draws if values not in taken), None)) is None:
            break
        taken.append(new)
    return taken[len(trials) :]


def _draw(study: optuna.Study, space: Space) -> Values:
    values = study.ask(space).params
    for key, kind in space.items():
        if isinstance(kind, FloatDistribution):  # few digits, as people will read and type them
            digits = 12 if kind.step or kind.high - kind.low < 0.1 * abs(kind.high) else 4
            values[key] = min(max(float(f"{values[key]:.{digits}g}"), kind.low), kind.high)
    return values

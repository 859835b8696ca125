"""Hydra's sweep syntax as Optuna's distributions."""

from typing import Any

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
from otwnet.commands.sweeps._plan import values_of

Space = dict[str, BaseDistribution]
Values = dict[str, Any]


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

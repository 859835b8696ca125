"""Advice is tried before it is given: keys are suggested only if the file then reads."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from otwnet._errors import InputError
from otwnet.data.reading._source import Reading, Source, UnclearInput

Result = TypeVar("Result")

MOST_QUESTIONS = 3  # one after another, each raised by the answer to the last
MOST_OFFERED = 5


def try_readings(
    source: Source, readings: Sequence[Reading], read: Callable[[Source], Result], depth: int = 1
) -> Iterator[tuple[Reading, Result | InputError]]:
    """Each reading with its outcome. One that raises a further question is followed up."""
    for reading in readings:
        try:
            yield reading, read(source.with_keys(**reading.keys).quietly())
        except InputError as error:
            further = [
                Reading(f"{reading.meaning}; {x.meaning}", reading.keys | x.keys)
                for x in getattr(error, "readings", ())
                if x.keys.keys() - reading.keys.keys()
            ]
            if further and depth < MOST_QUESTIONS:
                yield from try_readings(source, further, read, depth + 1)
            else:
                yield reading, error


def with_tried_advice(
    error: UnclearInput, file: Source, read: Callable[[Source], object]
) -> InputError:
    """`error` with those of its readings under which `read` gets through `file`."""
    if file.report.quiet:  # this is a trial already
        return error
    outcomes = list(try_readings(file, error.readings, read))
    if working := [x for x, outcome in outcomes if not isinstance(outcome, InputError)]:
        return file.ask(error.doubt, working[:MOST_OFFERED], error.line)
    reading, failure = outcomes[0]
    if isinstance(failure, UnclearInput):  # whose own advice has not been tried
        failure = file.quietly().error(f"{failure.doubt}.", failure.line)
    cause = str(failure).removeprefix(file.name).lstrip(",: ")
    return file.error(f"{error.doubt}. Taking it for {reading.meaning} fails: {cause}", error.line)

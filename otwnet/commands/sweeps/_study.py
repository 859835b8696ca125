"""The Optuna study of a search, which proposes settings and is told their scores."""

import logging
from collections.abc import Sequence
from typing import Any, NamedTuple

import optuna
from optuna.distributions import FloatDistribution
from optuna.trial import TrialState

from otwnet._errors import InputError
from otwnet._quiet import quiet
from otwnet.commands.config._targets import build
from otwnet.commands.sweeps._space import Space, Values
from otwnet.reporting._search import Trial

log = logging.getLogger(__name__)

_MOST_DRAWS = 1000  # in search of a setting that has not been tried


class _Question(NamedTuple):
    asked: optuna.Trial
    drawn: Values  # by the sampler
    proposed: Values | None  # another where that is a repeat; None if there is no other


class Study:
    """One study for the whole search, since samplers keep state in it and in themselves.

    Nothing of it is stored. A resumed search asks and tells its earlier trials again, `together`
    at a time, which brings a seeded sampler back to the state that it had.
    """

    def __init__(self, space: Space, sampler: dict[str, Any], together: int) -> None:
        self._space, self._together = space, together
        chooser = build("hydra.sweeper.sampler", sampler, optuna.samplers.BaseSampler)
        by_chance = optuna.samplers.RandomSampler(sampler.get("seed"))
        with quiet("optuna", below=logging.WARNING):
            self._study = optuna.create_study(sampler=chooser, direction="minimize")
            self._chance = optuna.create_study(sampler=by_chance)
        # Exhaustive samplers call this at their last setting, and outside `optimize` it raises.
        self._study.stop = lambda: None  # type: ignore[method-assign]
        self._open: list[_Question] = []
        self._told, self._is_replayed = 0, True

    def propose(self, trials: Sequence[Trial], count: int, direction: str | None) -> list[Values]:
        """Up to `count` settings that none of `trials` has: a repeat would give the same score.

        `trials` are all those so far, and end with the settings that were last proposed.
        """
        if count <= 0:
            return []
        sign = -1 if direction == "maximize" else 1
        with quiet("optuna", below=logging.WARNING):
            while batch := trials[self._told : self._told + self._together]:
                questions = self._open or self._ask(trials[: self._told], len(batch))
                self._open, self._told = [], self._told + len(batch)
                for question, trial in zip(questions, batch, strict=False):
                    self._tell(question, trial, trials[: self._told], sign)
            self._open = self._ask(trials, count)
        return [question.proposed for question in self._open if question.proposed is not None]

    def _ask(self, earlier: Sequence[Trial], count: int) -> list[_Question]:
        taken, questions = [trial.values for trial in earlier], []
        for _ in range(count):
            try:
                asked = self._study.ask(self._space)
            except ImportError as error:  # Optuna imports what a sampler needs at its first use
                raise InputError(
                    f"hydra.sweeper.sampler needs a package that is missing: {error}. Install "
                    "it, or choose another sampler. resume=true keeps the trials so far."
                ) from None
            drawn = self._rounded(asked)
            proposed = self._untried(taken) if drawn in taken else drawn
            taken += [] if proposed is None else [proposed]
            questions.append(_Question(asked, drawn, proposed))
        return questions

    def _untried(self, taken: list[Values]) -> Values | None:
        draws = (self._rounded(self._chance.ask(self._space)) for _ in range(_MOST_DRAWS))
        return next((values for values in draws if values not in taken), None)

    def _tell(self, question: _Question, trial: Trial, known: Sequence[Trial], sign: int) -> None:
        """Give the sampler the score of what it drew, and of `trial` if that is something else."""
        score = next((one.score for one in known if one.values == question.drawn), None)
        if score is None:
            self._study.tell(question.asked, state=TrialState.FAIL)
        else:
            self._study.tell(question.asked, sign * score)
        if trial.values != question.drawn and trial.score is not None:
            self._study.add_trial(
                optuna.trial.create_trial(
                    params=trial.values, distributions=self._space, value=sign * trial.score
                )
            )
        if trial.values != question.proposed and self._is_replayed:
            self._is_replayed = False
            log.warning(
                "The sampler does not choose %s again, so this search goes on otherwise than an "
                "unbroken one. The sampler has the earlier scores, but not its earlier state.",
                trial.folder,
            )

    def _rounded(self, asked: optuna.Trial) -> Values:
        """With few digits, as people will read and type them."""
        values = asked.params
        for key, kind in self._space.items():
            if isinstance(kind, FloatDistribution):
                digits = 12 if kind.step or kind.high - kind.low < 0.1 * abs(kind.high) else 4
                values[key] = min(max(float(f"{values[key]:.{digits}g}"), kind.low), kind.high)
        return values

"""`hydra/sweeper=optuna`: a sweep that chooses each job by the scores of those before it."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from otwnet._errors import InputError
from otwnet.commands.config._checks import check, suggest
from otwnet.commands.config._compose import Composer
from otwnet.commands.config._overrides import as_shown, key_of
from otwnet.commands.config._stored import Config
from otwnet.commands.sweeps._jobs import assign_folders, job_folders, run_jobs
from otwnet.commands.sweeps._launchers import jobs_at_once, launcher_session
from otwnet.commands.sweeps._plan import Job, overrides_by_key
from otwnet.commands.sweeps._space import Values, split_space
from otwnet.commands.sweeps._study import Study
from otwnet.reporting._ranking import lower_is_better
from otwnet.reporting._search import Search, Trial, trial_folder
from otwnet.reporting._settings import is_setting
from otwnet.reporting._summary import is_number

log = logging.getLogger(__name__)

_SPLITS = ("cv_", "val_", "loo_")  # by preference
_HEADLINES = ("accuracy", "rmse", "relative_rmse")
_REMEDY = "Add cv=5 or data.val_fraction=0.2."
# With another value of one of these, a trial is scored on other series.
_SPLIT_KEYS = ("seed", "cv", "data", "data.seed", "data.name", "data.train", "data.val_fraction")
_TRAINED_LAYERS = ("OTWLayer", "DTWLayer", "SoftDTWLayer", "Linear")
_CHECKED = 8  # settings that must all be wrong before the search is refused


class Searcher:
    """Checks a search when it is made, and then runs it."""

    def __init__(self, composer: Composer, sweep_config: DictConfig, overrides: list[str]) -> None:
        self._composer, self._sweep_config = composer, sweep_config
        options: Any = OmegaConf.to_container(sweep_config.hydra.sweeper, resolve=True)
        self._options = options
        check({"hydra": {"sweeper": self._options}})
        by_key = overrides_by_key(composer, sweep_config, overrides)
        self._fixed, self._space = split_space(composer, by_key)
        if not self._space:
            raise InputError(
                "There is nothing to search. Add, say, 'model.lr=interval(0.001,0.1)'."
            )
        for key in map(key_of, self._space):
            if not is_setting(key):
                raise InputError(f"{key} cannot be searched: it has no bearing on the score.")
            if key in _SPLIT_KEYS:
                log.warning("Searching %s compares scores on different series, so luck wins.", key)

        words = [as_shown(override) for override in self._fixed if is_setting(key_of(override))]
        words += ["hydra.mode=RUN"] if "experiment" in by_key else []
        self._search = Search(
            command=["otwnet", composer.command.name, *composer.flags, *words],
            space={key: by_key[key_of(key)].partition("=")[2] for key in self._space},
            logarithmic=[key for key, kind in self._space.items() if getattr(kind, "log", False)],
            metric=self._options["metric"],
            direction=self._options["direction"],
        )
        self.common = self._workable_config()

    def run(self, root: Path) -> tuple[dict[Path, Job], dict[Path, str]]:
        """Go on to `n_trials`. Returns the job in each folder, and the causes of the failures."""
        search, command = self._resumed(root), self._composer.command
        total = self._options["n_trials"]
        together = self._options["n_jobs"] or jobs_at_once(self._sweep_config, total) or 4
        study = Study(self._space, self._options["sampler"], together)
        places: dict[Path, Job] = {}
        failures: dict[Path, str] = {}
        log.info("Search of %d trials in %s", total, root)
        with launcher_session(self._sweep_config):
            # The first round takes up the trials of an earlier attempt, if there was one.
            while True:
                numbered = list(enumerate(search.values))[len(places) :]
                batch = assign_folders(command, root, [self._job(*each) for each in numbered])
                search.write(root)
                failures |= run_jobs(command, self._sweep_config, root, batch)
                places |= batch
                trials = self._scored(root)
                count = min(together, total - len(trials))
                if not (new := study.propose(trials, count, search.direction)):
                    break
                search.values += new
        if count > 0:
            log.info("\nThe search ends after %d trials: it finds no other setting.", len(trials))
        return places, failures

    def _workable_config(self) -> Config:
        """The config of some trial. What is sure to fail is refused before a trial is spent."""
        metric = self._search.metric
        if metric is not None and not str(metric).startswith(_SPLITS):
            raise InputError(
                f"hydra.sweeper.metric={metric} is not a score on held-out training series, and "
                "the test set must choose nothing. Use one that starts with cv_, val_ or loo_."
            )
        study = Study(self._space, self._options["sampler"], _CHECKED)
        for values in study.propose([], _CHECKED, None):
            job = self._job(0, values)
            if job.config and _can_give(job.config, metric):
                return job.config
        raise job.error or InputError(
            f"The search needs {metric or 'a score on held-out training series'}, as the test set "
            f"must choose nothing. {_REMEDY}"
        )

    def _resumed(self, root: Path) -> Search:
        earlier, now = Search.read(root), self._search
        if earlier is None and job_folders(root):
            raise InputError(f"{root} holds a grid, not a search. Choose another output_dir.")
        if earlier is not None and self.common["resume"]:
            if earlier.space != now.space:
                was = " ".join(f"{key}={values}" for key, values in earlier.space.items())
                raise InputError(
                    f"Cannot resume {root}, which searched {was}. Restore that, or choose "
                    "another output_dir."
                )
            direction = now.direction or (None if now.metric else earlier.direction)
            metric = now.metric or earlier.metric
            self._search = replace(now, metric=metric, direction=direction, values=earlier.values)
        return self._search

    def _scored(self, root: Path) -> list[Trial]:
        """The trials so far. The first to finish settles a metric that was left open."""
        search = self._search
        results = (item for trial in search.trials(root) for item in trial.metrics.items())
        present = [key for key, value in results if is_number(value)]
        if present:
            scores = [key for key in dict.fromkeys(present) if key.startswith(_SPLITS)]
            usual = [f"{split}{name}" for split in _SPLITS for name in _HEADLINES]
            metric = search.metric or next((key for key in usual if key in scores), None)
            if metric not in scores or metric is None:
                advice = suggest(metric, scores) if metric and scores else _REMEDY
                raise InputError(f"The trials have no {metric or 'score'} to search on. {advice}")
            search.metric = metric
            usually = "minimize" if lower_is_better(metric) else "maximize"
            search.direction = search.direction or usually
            search.write(root)
        return search.trials(root)

    def _job(self, number: int, values: Values) -> Job:
        own = [f"{key}={value}" for key, value in values.items()]
        name = f"{trial_folder(number)} {' '.join(own)}".replace("'", "")
        overrides = [*self._fixed, *own]
        try:
            return Job(name, trial_folder(number), overrides, self._composer.job(overrides), None)
        except InputError as error:
            return Job(name, trial_folder(number), overrides, None, error)


def _can_give(config: Config, metric: str | None) -> bool:
    """Whether a run with `config` may have `metric`, or else any score to search on."""
    has = {
        "cv_": config.get("cv"),
        "val_": "model" in config and config["data"].get("val_fraction"),
        # Networks that are trained step by step have no closed form for leaving one out.
        "loo_": config.get("model", {}).get("layer") not in _TRAINED_LAYERS,
    }
    return any(has[split] for split in _SPLITS if (metric or split).startswith(split))

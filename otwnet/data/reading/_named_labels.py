"""Labels and groups that stand in the names of files, of folders or of series."""

import re
from functools import cached_property
from pathlib import Path

import numpy as np

from otwnet.data._labels import UNSEEN, encode
from otwnet.data._series import SeriesSet, changed
from otwnet.data.reading._files import bare_name
from otwnet.data.reading._records import parse_labels
from otwnet.data.reading._source import Source
from otwnet.data.reading._timelines import Recordings


def has_labels(block: SeriesSet) -> bool:
    by_instant = isinstance(block, Recordings) and block.timelines[0].labels is not None
    return by_instant or block.labels is not None


def _found(pattern: re.Pattern[str], names: list[str]) -> list[str]:
    return [(match[1] or "") if (match := pattern.search(name)) else "" for name in names]


class NamedLabels:
    """Labels from `label_pattern`, from sub-folders, or from the names of a file for each class."""

    def __init__(self, files: list[Source], source: Source) -> None:
        self.source, self.files = source, files
        self.pattern = re.compile(source.options.label_pattern or "")
        self.has_folders = len({file.relative.parts[:-1] for file in files}) > 1
        self.are_explicit = bool(self.pattern.pattern) or self.has_folders or source.has_events
        self.sequences: set[tuple[object, ...]] = set()

    @cached_property
    def stems_differ(self) -> bool:
        stems = {re.sub(r"\d+", "", bare_name(file.relative)) for file in self.files}
        return len(stems) == len(self.files) > 1

    @property
    def are_alike(self) -> bool:
        """Whether the labels in the files, if they have any, are the same in each."""
        return len(self.sequences) == 1

    def label(self, block: SeriesSet, file: Source) -> SeriesSet:
        if len(self.sequences) < 2:
            self.sequences.add(() if block.labels is None else tuple(block.labels.tolist()))
        if self.source.options.group_pattern:
            block = self._with_groups(block, file)
        has_targets = block.target_names or "target" in self.source.options.described
        if self.source.has_label_files or has_targets:
            return block
        if self.pattern.pattern:
            cells = self._by_pattern(block, file)
        elif has_labels(block) or not (name := self._by_place(block, file)):
            return block
        else:
            cells = [name] * len(block)
        return changed(block, labels=parse_labels(cells)) if cells else block

    def _with_groups(self, block: SeriesSet, file: Source) -> SeriesSet:
        pattern = re.compile(self.source.options.group_pattern or "")
        for names in (candidates := self._names(block, file)):
            if all(cells := _found(pattern, names)):
                self.source.note("grouped", f"by data.group_pattern: {cells[0]!r} in {names[0]!r}")
                return changed(block, groups=parse_labels(cells))
        if "group_pattern" in file.optional:
            return block  # new files need not be named as those of training were
        name = candidates[0][_found(pattern, candidates[0]).index("")]
        raise file.error(
            f"data.group_pattern={pattern.pattern!r} finds no group in {name!r}. Correct the "
            "pattern or the name."
        )

    def _names(self, block: SeriesSet, file: Source) -> list[list[str]]:
        """Each way to name the series, in the order in which a pattern is searched in them."""
        own = [block.ids, None if block.labels is None else block.labels.astype(str).tolist()]
        paths = [
            file.relative.name,
            bare_name(file.relative),
            file.relative.as_posix(),
            "/".join(Path(file.name).parts[-2:]),
        ]
        of_file = [[path] * len(block) for path in paths]
        # One file cannot be named after several classes, but the series in it can.
        return [x for x in (of_file + own if len(self.files) > 1 else own + of_file) if x]

    def _by_pattern(self, block: SeriesSet, file: Source) -> list[str] | None:
        for names in (candidates := self._names(block, file)):
            cells = _found(self.pattern, names)
            if all(cells) and not self._is_accident(cells, file):
                self.source.note("labels", f"from data.label_pattern: {cells[0]!r} in {names[0]!r}")
                return cells
            if any(cells) and "label_pattern" not in file.optional:
                break
        else:
            names, cells = candidates[0], [""]
        if "label_pattern" in file.optional and (has_labels(block) or not self.source.needs_labels):
            return None  # new files need not be named as those of training were
        raise file.error(
            f"data.label_pattern={self.pattern.pattern!r} finds no label in "
            f"{names[cells.index('')]!r}. Correct the pattern or the name."
        )

    def _is_accident(self, cells: list[str], file: Source) -> bool:
        """The pattern of training can find a word that is no class in the name of a new file."""
        source = self.source
        is_known = source.numeric_targets or self._are_known(cells).any()
        return "label_pattern" in file.optional and not source.needs_labels and not is_known

    def _are_known(self, names: list[str]) -> np.ndarray:
        """Which are labels of the model, or were before `label_map` changed them."""
        return (
            encode(names, [*self.source.classes, *(self.source.options.label_map or ())]) != UNSEEN
        )

    def _by_place(self, block: SeriesSet, file: Source) -> str | None:
        source, folders = self.source, file.relative.parts[:-1]
        if source.numeric_targets or source.has_events:
            return None
        if source.options.group_pattern and block.groups is not None:  # a person is no class
            pattern = re.compile(source.options.group_pattern)
            match = pattern.search(file.relative.as_posix())
            if match and not pattern.search(file.relative.name):
                place = match.string.count("/", 0, match.start(1))
                folders = folders[:place] + folders[place + 1 :]
        if source.preprocessor and len(self.files) > 1:
            names = [*folders, Path(file.name).parent.name, bare_name(file.relative)]
            known = self._are_known(names)
            if known.any():
                return names[known.argmax()]
            return folders[0] if folders and source.needs_labels else None
        if self.has_folders and folders:
            source.note("labels", "the names of the sub-folders")
            if len(folders) > 1 and source.options.files_are != "channels":
                source.warn(
                    "taking the outer sub-folders as the classes. To take others, set "
                    "data.label_pattern, which is also searched in the path."
                )
            return folders[0]
        if len(block) > 1 and self.stems_differ and source.options.files_are != "channels":
            source.note("labels", "the names of the files")
            source.warn(
                "taking the name of each file as its class. data.label_pattern confirms or "
                "changes that, as in '(.+)[.]'."
            )
            return bare_name(file.relative)
        return None

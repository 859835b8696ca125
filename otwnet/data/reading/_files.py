"""The files that an input stands for: those of a folder, a glob, a list or an archive."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from otwnet.data._labels import name_some
from otwnet.data._series import changed
from otwnet.data.reading._companions import SIGNALS, companions, header_of
from otwnet.data.reading._decoding import DECODERS
from otwnet.data.reading._source import Source
from otwnet.data.reading.formats._packed import COMPRESSED, Unpacker

LABEL_FILE = re.compile(
    r"(?<![a-z])(labels?|targets?|classes|events|annotations)(?![a-z])", re.IGNORECASE
)
_DIGITS = re.compile(r"(\d+)")
_HIDDEN = re.compile(
    r"\.|~\$|__MACOSX$|__pycache__$|Thumbs\.db$|desktop\.ini$"
    r"|_(SUCCESS|temporary|(common_)?metadata|started_\d+|committed_\d+)$"  # of Spark and Parquet
)
_PROSE = re.compile(
    r"(?i:read[ _-]?me|licen[cs]e|citation|changelog|copying)(?![A-Za-z])"
    r"|((?i:notes(\.txt)?)|RECORDS|ANNOTATORS|(SHA\d+|MD5)SUMS(\.txt)?)$"
)


class _File(NamedTuple):
    path: Path  # on disk
    shown: Path  # as the user knows it, which for a member of an archive is within that


@contextmanager
def find_files(source: Source) -> Iterator[list[Source]]:
    """A source for each file, in order. Unpacked copies last as long as the block."""
    with closing(Unpacker()) as unpacker:
        finder = _Finder(source, unpacker)
        found = [file for path in source.inputs for file in finder.expand(path)]
        if finder.passed_over:
            source.note("passed over", name_some(finder.passed_over))
        if not found:
            others = f", only {name_some(finder.passed_over)}" if finder.passed_over else ""
            raise source.error(f"there is no file of series here{others}. {_formats()}")
        # Not `resolve`, which would follow links. Paths as text take a tenth of the time.
        places = [os.path.abspath(file.shown) for file in found]  # noqa: PTH100
        root = os.path.commonpath({os.path.dirname(place) for place in places})  # noqa: PTH120
        places = [place[len(root) :].lstrip(os.sep) for place in places]
        _check_set(places, source, finder.unsupported)
        if finder.beside_signals and not source.preprocessor:
            source.warn(
                f"passing over {name_some(finder.beside_signals)}, as notes on the recordings. "
                f"Give labels as {source.labels_key}, events as {source.events_key}, and more "
                "series in a list of inputs."
            )
        files: list[Source] = []
        shared = changed(source, siblings=files if found[1:] else ())
        for number, ((path, shown), place) in enumerate(zip(found, places, strict=True)):
            files.append(
                changed(shared, path=path, name=str(shown), number=number, relative=Path(place))
            )
        yield files


def natural_order(path: object) -> list[tuple[list[str | int], str]]:
    """A sort key that puts 2 before 10, and is the same on every system."""
    return list(map(_in_order, (path if isinstance(path, Path) else Path(str(path))).parts))


@lru_cache(maxsize=256)  # the folders recur in each path
def _in_order(part: str) -> tuple[list[str | int], str]:
    return [int(x) if x.isdecimal() else x for x in _DIGITS.split(part.casefold())], part


def bare_name(path: Path) -> str:
    """`a/take1.csv.gz` -> `take1`."""
    return Path(path.stem).stem if path.suffix.lower() in (*COMPRESSED, ".zip") else path.stem


class _Finder:
    def __init__(self, source: Source, unpacker: Unpacker) -> None:
        self.source, self.unpacker = source, unpacker
        self.passed_over: list[str] = []
        self.unsupported: list[str] = []
        self.beside_signals: list[str] = []
        self.label_files = {path.resolve() for path in self._side_files()}
        self.label_names = source.remembered.get("label_files", ())
        self.names_given = {path.name for path in self.label_files} | {
            x.name for x in source.labels
        }

    def _side_files(self) -> Iterator[Path]:
        """Those that hold labels or events."""
        for path in (*self.source.labels, *self.source.event_files):
            yield from [path] if path.exists() else map(Path, glob.glob(str(path), recursive=True))  # noqa: PTH207

    def expand(self, path: Path) -> Iterator[_File]:
        path = path if path.is_dir() else header_of(path)
        if path.is_dir():
            yield from self._among(_File(file, file) for file in _walk(path))
        elif path.is_file():
            if _suffix(path) not in (*DECODERS, ".zip"):
                raise self._about(path).error(
                    f"{_suffix(path)} is not a supported format. {_formats()}"
                )
            yield from self._unpacked(_File(path, path))
        elif matches := [Path(match) for match in glob.glob(str(path), recursive=True)]:  # noqa: PTH207
            files = {
                file
                for match in matches
                for file in (_walk(match) if match.is_dir() else [header_of(match)])
            }
            yield from self._among(_File(file, file) for file in files)
        else:
            cause = "no file matches this" if glob.has_magic(str(path)) else "there is no such file"
            cause = "this is not a file" if path.exists() else cause
            raise self._about(path).error(f"{cause}. Check the path.")

    def _among(self, files: Iterable[_File], *, in_archive: bool = False) -> Iterator[_File]:
        """Those of `files` that can hold series."""
        files = [x for x in files if not _HIDDEN.match(x.shown.name) and not self._holds_labels(x)]
        files.sort(key=lambda file: natural_order(file.shown))
        has_signals = not self.source.only_annotations and any(
            _suffix(x.shown) in SIGNALS for x in files
        )
        own = companions({x.shown: x.path for x in files}) if has_signals else set()
        for file in files:
            name, suffix = file.shown.name, _suffix(file.shown)
            if file.shown in own or _PROSE.match(name):
                self.passed_over.append(name)
            elif has_signals and suffix in DECODERS and suffix not in SIGNALS:
                self.passed_over.append(name)
                self.beside_signals.append(name)
                if LABEL_FILE.search(name) and not in_archive and not self.source.labels:
                    self.source.report.likely_labels = file.path
            elif suffix in DECODERS or (suffix == ".zip" and not in_archive):
                yield from self._unpacked(file)
            else:
                self.passed_over.append(name)
                self.unsupported.append(name)

    def _holds_labels(self, file: _File) -> bool:
        if file.shown.name in self.label_names:
            return True
        is_copy = file.path != file.shown  # a member of an archive is known by its name alone
        return file.shown.name in self.names_given and (
            is_copy or file.path.resolve() in self.label_files
        )

    def _unpacked(self, file: _File) -> Iterator[_File]:
        suffix = file.path.suffix.lower()
        if suffix == ".zip":
            members = self.unpacker.unzip(file.path, self._about(file.shown), skip=_is_hidden)
            inner = (_File(path, file.shown.joinpath(*parts)) for path, parts in members)
            yield from self._among(inner, in_archive=True)
        elif suffix in COMPRESSED:
            yield _File(self.unpacker.decompress(file.path, self._about(file.shown)), file.shown)
        else:
            yield file

    def _about(self, path: Path) -> Source:
        return changed(self.source, name=str(path))


def _walk(folder: Path) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise error  # a class would otherwise go missing without a word

    seen = set()
    for parent, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        if (real := Path(parent).resolve()) in seen:  # links can form a loop
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not _HIDDEN.match(name))
        yield from map(Path(parent).joinpath, names)


def _is_hidden(parts: Iterable[str]) -> bool:
    return any(map(_HIDDEN.match, parts))


def _suffix(path: Path) -> str:
    """That of the format, beneath any compression."""
    suffix = path.suffix.lower()
    return Path(path.stem).suffix.lower() if suffix in COMPRESSED else suffix


def _formats() -> str:
    packed = ", ".join([*COMPRESSED, ".zip"])
    return f"The formats are {', '.join(filter(None, DECODERS))}, also packed as {packed}."


def _check_set(places: list[str], source: Source, unsupported: list[str]) -> None:
    if len(set(places)) < len(places):
        twice = next(place for place in places if places.count(place) > 1)
        raise source.error(f"{Path(twice).name} is given twice. Name each file once.")
    if unread := [
        name for name in unsupported if _suffix(Path(name)) not in (".md", ".pdf", ".rst")
    ]:
        source.warn(f"passing over {name_some(unread)}, in no supported format.")
    words = set(re.split(r"[^a-z]+", " ".join(places).lower())) if places[1:] else set()
    if {"train", "test"} <= words:
        source.warn(
            "reading files named train and files named test as one set. To keep them apart, "
            "give each to data.train and data.test."
        )

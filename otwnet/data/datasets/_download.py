"""Downloads that are checked, that appear whole or not at all, and that runs can share.

aeon writes straight to the final name and takes a cut-off file for a smaller dataset, so it
gets a folder of our own, which is renamed once the files match the checksums of their record.
"""

import hashlib
import json
import logging
import shutil
import textwrap
from http.client import HTTPException
from pathlib import Path
from urllib.error import URLError
from urllib.request import urlopen

from filelock import FileLock

from otwnet._errors import InputError
from otwnet.data.datasets._names import Root, cache_folder, data_root, datasets_on_disk, split_files
from otwnet.data.reading._pipeline import read_whole
from otwnet.data.reading._source import Source

logger = logging.getLogger(__name__)

_RECORD = "https://zenodo.org/api/records/{}"  # where aeon finds the files


def download(name: str, root: Root = None) -> tuple[Path, Path]:
    """Fetch a dataset into the cache, unless another run has meanwhile, and return its files."""
    cache = cache_folder()
    try:
        cache.mkdir(parents=True, exist_ok=True)
        with FileLock(cache / f".{name}.lock"):
            if not split_files(cache / name):
                logger.info("Downloading %s to %s", name, cache)
                _fetch(name, cache)
    except (OSError, ValueError, HTTPException) as error:
        raise InputError(_advice(name, root, error)) from error
    files = split_files(cache / name)
    assert files is not None
    return files


def _fetch(name: str, cache: Path) -> None:
    from aeon.datasets import load_classification
    from aeon.datasets.tsc_datasets import tsc_zenodo

    staging = cache / f".{name}.partial"
    shutil.rmtree(staging, ignore_errors=True)  # left by a run that was killed
    try:
        try:
            load_classification(name, split="train", extract_path=str(staging))
        except Exception as error:  # a cut-off file fails anywhere in aeon's parser
            raise ValueError(_root_cause(error)) from error
        files = split_files(staging / name)
        if files is None:
            raise ValueError("its record lacks the training or the test file")
        _verify(files, tsc_zenodo[name])
        (staging / name).rename(cache / name)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _root_cause(error: BaseException) -> str:
    while error.__cause__ is not None:
        error = error.__cause__
    # aeon's parser raises OSError as well, but without a number.
    outside = isinstance(error, URLError | TimeoutError) or getattr(error, "errno", None)
    return str(error) if outside else f"it arrived cut off or damaged ({error})"


def _verify(files: tuple[Path, Path], record: int) -> None:
    with urlopen(_RECORD.format(record), timeout=30) as response:
        published = {entry.get("key"): entry for entry in json.load(response).get("files", [])}
    for path in files:
        entry = published.get(path.name, {})
        size = path.stat().st_size
        if size != entry.get("size", size):
            raise ValueError(f"{path.name} was cut off at {size:,} of {entry['size']:,} bytes")
        if "checksum" in entry:
            algorithm, _, digest = entry["checksum"].partition(":")
            found = hashlib.new(algorithm, path.read_bytes(), usedforsecurity=False).hexdigest()
            if found != digest:
                raise ValueError(f"{path.name} does not match its published checksum")
        read_whole(Source(path, needs_labels=True))


def _advice(name: str, root: Root, error: Exception) -> str:
    offline = textwrap.shorten(", ".join(datasets_on_disk(root)), 400, placeholder=" ...")
    own = data_root(root)
    folder = (own or cache_folder()) / name
    elsewhere = "" if own else " (or in a folder of that name under $OTWNET_DATA)"
    return (
        f"Could not download {name}: {textwrap.shorten(str(error), 200)}\n"
        f"Try again, or put {name}_TRAIN.tsv and {name}_TEST.tsv (or .ts) from the UCR archive "
        f"in {folder}{elsewhere}.\n"
        f"These work offline: synthetic1, synthetic2, synthetic3, {offline}"
    )

"""Downloads from Zenodo that are checked, that appear whole or not at all, and that runs can share.

aeon knows each dataset's record. Its own downloader gives up at the first 429 or 5xx, fetches
every file of a record, and takes a cut-off file for a smaller dataset.
"""

import hashlib
import json
import logging
import shutil
import textwrap
import time
from collections.abc import Callable
from functools import partial
from http.client import HTTPException, IncompleteRead
from pathlib import Path
from typing import Any, TypeVar
from urllib.error import HTTPError, URLError
from urllib.request import Request, urlopen

from filelock import FileLock
from tqdm import tqdm
from urllib3.exceptions import InvalidHeader
from urllib3.util import Retry

from otwnet._errors import InputError
from otwnet._version import __version__
from otwnet.data.datasets._names import Root, cache_folder, data_root, datasets_on_disk, split_files

logger = logging.getLogger(__name__)

_RECORD = "https://zenodo.org/api/records/{}"
_ATTEMPTS = 5  # of each request
_LONGEST_WAIT = 300  # seconds; Zenodo counts a guest's requests by the minute

Result = TypeVar("Result")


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
    from aeon.datasets.tsc_datasets import tsc_zenodo

    record = _request(_RECORD.format(tsc_zenodo[name]), json.load)
    published = {entry.get("key"): entry for entry in record.get("files", [])}
    staging = cache / f".{name}.partial"
    shutil.rmtree(staging, ignore_errors=True)  # left by a run that was killed
    try:
        staging.mkdir()
        for path in (staging / f"{name}_{split}.ts" for split in ("TRAIN", "TEST")):
            entry = published.get(path.name, {})
            if not {"links", "size", "checksum"} <= entry.keys() or "self" not in entry["links"]:
                raise ValueError(f"its record does not list {path.name}")
            _request(entry["links"]["self"], partial(_save, path, entry["size"], entry["checksum"]))
        staging.rename(cache / name)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _save(path: Path, size: int, checksum: str, response: Any) -> None:
    algorithm, _, expected = checksum.partition(":")
    digest = hashlib.new(algorithm, usedforsecurity=False)
    bar = tqdm(desc=path.name, total=size, unit="B", unit_scale=True, leave=False, disable=None)
    with bar, path.open("wb") as file:
        while block := response.read(2**16):
            file.write(block)
            digest.update(block)
            bar.update(len(block))
        if file.tell() < size:
            raise ConnectionError(f"{path.name} was cut off at {file.tell():,} of {size:,} bytes")
    if digest.hexdigest() != expected:
        raise ValueError(f"{path.name} does not match its published checksum")


def _request(url: str, read: Callable[[Any], Result], attempt: int = 1) -> Result:
    """`read` the response from `url`, trying again after faults that may pass."""
    try:
        request = Request(url, headers={"User-Agent": f"otwnet/{__version__}"})
        with urlopen(request, timeout=60) as response:
            return read(response)
    except (OSError, HTTPException) as error:
        seconds = _seconds_to_wait(error, attempt)
        if seconds is None or attempt == _ATTEMPTS:
            raise
        if seconds > _LONGEST_WAIT:
            raise ValueError(f"{error}; Zenodo asks to wait {seconds / 60:.0f} minutes") from error
        logger.warning("Zenodo: %s. Trying again in %.0f s.", error, seconds)
    time.sleep(seconds)
    return _request(url, read, attempt + 1)


def _seconds_to_wait(error: Exception, attempt: int) -> float | None:
    """None where waiting would not help, as with no network or a full disk."""
    if not isinstance(error, HTTPError):
        cause = error.reason if isinstance(error, URLError) else error
        may_pass = isinstance(cause, ConnectionError | TimeoutError | IncompleteRead)
        return 2**attempt if may_pass and not isinstance(cause, ConnectionRefusedError) else None
    if error.code != 429 and error.code < 500:
        return None
    try:
        return Retry().parse_retry_after(error.headers.get("Retry-After", ""))
    except InvalidHeader:
        return 60 if error.code == 429 else 2**attempt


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

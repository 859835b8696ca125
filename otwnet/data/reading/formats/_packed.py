"""Compressed files and .zip archives, unpacked into a temporary folder."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from otwnet.data import _limits
from otwnet.data.reading._source import Source

COMPRESSED: dict[str, Callable[[Path], Any]] = {
    ".gz": gzip.open,
    ".bz2": bz2.open,
    ".xz": lzma.open,
}
_PLAIN_NAME = re.compile(r"[\w-]{1,100}\.\w{1,20}", re.ASCII)
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, OSError)


class Unpacker:
    """Copies are named by a counter, so no name in an archive can lead out of the folder.

    Only WFDB records, whose files name each other, keep their names, if those are plain.
    The limit on size applies to all that one input unpacks.
    """

    def __init__(self) -> None:
        self._folder: TemporaryDirectory[str] | None = None
        self._count = self._bytes = 0

    def close(self) -> None:
        if self._folder:
            self._folder.cleanup()

    def decompress(self, path: Path, source: Source) -> Path:
        with _refusing_damage(source), COMPRESSED[path.suffix.lower()](path) as packed:
            return self._copy(packed, Path(path.stem), source)

    def unzip(
        self, path: Path, source: Source, *, skip: Callable[[list[str]], bool]
    ) -> list[tuple[Path, list[str]]]:
        """The copy of each member, and the parts of its name."""
        copies = []
        with _refusing_damage(source), zipfile.ZipFile(path) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            _limits.check_bytes(sum(member.file_size for member in members), source.name)
            _limits.check_members(len(members), source.name)
            has_records = any(member.filename.endswith(".hea") for member in members)
            folders: dict[tuple[str, ...], Path] = {}
            for member in members:
                parts = member.filename.replace("\\", "/").split("/")
                parts = [part for part in parts if part not in ("", ".", "..")]
                if parts and not skip(parts):
                    with archive.open(member) as packed:
                        copy = self._copy(packed, Path(parts[-1]), source)
                    if has_records and _PLAIN_NAME.fullmatch(parts[-1]):
                        folder = folders.setdefault(tuple(parts[:-1]), Path(f"{copy}-folder"))
                        folder.mkdir(exist_ok=True)
                        if not (folder / parts[-1]).exists():
                            copy = copy.rename(folder / parts[-1])
                    copies.append((copy, parts))
        return copies

    def _copy(self, packed: Any, name: Path, source: Source) -> Path:
        self._folder = self._folder or TemporaryDirectory(prefix="otwnet-")
        self._count += 1
        suffixes = name.suffixes[-2:] if name.suffix.lower() in COMPRESSED else [name.suffix]
        ending = "".join(suffix for suffix in suffixes if suffix[1:].isalnum() and len(suffix) < 9)
        path = Path(self._folder.name, f"{self._count}{ending}")
        with path.open("wb") as copy:
            while chunk := packed.read(1 << 20):
                self._bytes += len(chunk)
                _limits.check_bytes(self._bytes, source.name)
                copy.write(chunk)
        return path


@contextmanager
def _refusing_damage(source: Source) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        if isinstance(error, OSError) and error.errno:  # the disk's fault, not the archive's
            raise
        raise source.error(
            f"the file is cut off, encrypted, or not what its extension says ({error})."
        ) from None

"""Files that belong to a recording, or describe it, and hold no series of their own."""

from pathlib import Path

from otwnet.data.reading.formats._edf import has_only_annotations
from otwnet.data.reading.formats._wfdb import files_named_in

SIGNALS = (".wav", ".flac", ".ogg", ".aiff", ".aif", ".edf", ".bdf", ".hea")


def header_of(path: Path) -> Path:
    """The header of the WFDB record that `path` names or holds the samples of, or else `path`."""
    if path.suffix.lower() not in (".dat", ".mat", ""):
        return path
    header = path.parent / f"{path.stem}.hea"
    if not header.is_file():
        return path
    return header if not path.exists() or path.name in files_named_in(header) else path


def _stems_of(name: Path) -> set[str]:
    return {str(name.parent / stem) for stem in (name.stem, name.name.partition(".")[0])}


def companions(files: dict[Path, Path]) -> set[Path]:
    """Those of `files`, which maps their names to where they are, that go with a recording."""
    found: set[Path] = set()
    stems = set()
    for name, path in files.items():
        suffix = name.suffix.lower()
        if suffix == ".hea":
            found.update(name.parent / part for part in files_named_in(path))
        if suffix in (".edf", ".bdf") and has_only_annotations(path):
            found.add(name)
        elif suffix in SIGNALS:
            stems.add(str(name).removesuffix(name.suffix))
    others = (name for name in files if name.suffix.lower() not in SIGNALS) if stems else ()
    return found | {name for name in others if stems & _stems_of(name)}

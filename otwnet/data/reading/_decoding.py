"""One file to series: decode it by its extension, then build series from what that gives."""

from collections.abc import Callable, Iterator

from otwnet.data._series import SeriesSet, changed
from otwnet.data.reading._arrays import as_table, series_from_arrays
from otwnet.data.reading._source import Source
from otwnet.data.reading._variables import Arrays
from otwnet.data.reading.formats._arff import read_arff
from otwnet.data.reading.formats._audio import read_audio
from otwnet.data.reading.formats._delimited import DelimitedTable
from otwnet.data.reading.formats._edf import read_edf
from otwnet.data.reading.formats._frames import read_parquet
from otwnet.data.reading.formats._hdf5 import read_hdf5
from otwnet.data.reading.formats._matlab import read_mat
from otwnet.data.reading.formats._numpy import read_npy, read_npz
from otwnet.data.reading.formats._ts import read_ts
from otwnet.data.reading.formats._wfdb import read_wfdb
from otwnet.data.reading.formats._workbook import read_workbook
from otwnet.data.reading.tables._layouts import read_table
from otwnet.data.reading.tables._rows import Row, Table

# A format such as .ts says itself what a series is; a table or arrays leave that to be decided.
Decoded = Table | Arrays | Iterator[SeriesSet]

DECODERS: dict[str, Callable[[Source], Decoded]] = {
    **dict.fromkeys((".csv", ".tsv", ".txt", ".dat", ".data", ".tab", ""), DelimitedTable),
    ".ts": read_ts,
    ".arff": read_arff,
    ".npy": read_npy,
    ".npz": read_npz,
    ".mat": read_mat,
    ".parquet": read_parquet,
    ".xlsx": read_workbook,
    **dict.fromkeys((".h5", ".hdf5", ".hdf"), read_hdf5),
    **dict.fromkeys((".wav", ".flac", ".ogg", ".aiff", ".aif"), read_audio),
    **dict.fromkeys((".edf", ".bdf"), read_edf),
    ".hea": read_wfdb,
}
SIBLINGS_SAMPLED = 12


def decode_as_stored(source: Source) -> Decoded:
    if not source.path.stat().st_size:
        raise source.error("the file is empty.")
    return DECODERS[source.path.suffix.lower()](source)


def decode(source: Source) -> Decoded:
    decoded = decode_as_stored(source)
    if isinstance(decoded, dict):
        source.unit = "series"
        return as_table(decoded, source) or decoded
    return decoded


def build_series(decoded: Decoded, source: Source) -> Iterator[SeriesSet]:
    """Blocks of series that know where they come from."""
    if isinstance(decoded, Table):
        decoded = read_table(decoded, lambda: _sibling_rows(source))
    elif isinstance(decoded, dict):
        decoded = series_from_arrays(decoded, source)
    block = None
    for block in decoded:
        lines = block.lines or range(1, len(block) + 1)
        yield changed(block, lines=lines, origins=[f"{source.name}, {source.unit}"] * len(block))
    if block is None:
        raise source.error("the file holds no series. Is it cut off?")


def _sibling_rows(source: Source) -> list[Row]:
    """Some rows of other files: a column of labels may be constant within each file."""
    others = [file for file in source.siblings if file.number != source.number]
    sampled = others[:: -max(1, len(others) // SIBLINGS_SAMPLED)]
    tables = (decode(file.quietly()) for file in sampled)
    return [row for table in tables if isinstance(table, Table) for row in table.head[-10:]]

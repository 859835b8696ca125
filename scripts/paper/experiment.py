"""What the paper's experiments share: options, resumable sweeps, and where results go."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import yaml

from otwnet import commands
from otwnet._atomic import write_text
from otwnet._conf import CONF_DIR
from otwnet.data.datasets._names import datasets_on_disk
from otwnet.reporting._runs import Run, find_runs

COMMITTED = Path(__file__).resolve().parents[2] / "docs" / "results"


def parser(description: str, *, archive: bool = False) -> argparse.ArgumentParser:
    """The options of every experiment, and those of one that runs over the `archive`."""
    options = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = options.add_argument
    add("--output", type=Path, default=Path("outputs/paper"), help="for the runs, which resume")
    add("--docs", type=Path, help="for results/*.csv and images/*.png; default: --output")
    if archive:
        add("--datasets", nargs="+", help="default: those of the paper that are on disk")
        add("--download", action="store_true", help="fetch the paper's other datasets too")
        add("--reference", type=Path, help="folder of published tables; see docs/paper.md")
    return options


def paper_datasets(experiment: str) -> list[str]:
    """The datasets that an experiment's config sweeps."""
    text = (CONF_DIR / "experiment" / f"{experiment}.yaml").read_text(encoding="utf-8")
    return yaml.safe_load(text)["hydra"]["sweeper"]["params"]["data"].replace(",", " ").split()


def chosen_datasets(args: argparse.Namespace, wanted: Sequence[str]) -> list[str]:
    if args.datasets or args.download:
        return args.datasets or list(wanted)
    on_disk = set(datasets_on_disk())
    present = [name for name in wanted if name in on_disk]
    print(f"{len(present)} of {len(wanted)} datasets are on disk; --download fetches any others.")
    return present


def sweep(command: str, folder: Path, datasets: Sequence[str], *overrides: str) -> list[Run]:
    """Run what is left of a sweep, and return its runs on `datasets`."""
    data = f"data={','.join(datasets)}"
    arguments = [command, "-m", data, *overrides, f"output_dir={folder}", "resume=true"]
    if status := commands.main(arguments):
        raise SystemExit(status)
    names = {name.casefold() for name in datasets}
    return [run for run in find_runs(folder) if run.metrics.get("dataset", "").casefold() in names]


def metrics(runs: Sequence[Run]) -> pd.DataFrame:
    return pd.DataFrame([run.metrics for run in runs]).set_index("dataset")


def reference(args: argparse.Namespace, name: str) -> pd.DataFrame:
    """A published table, by dataset."""
    path = args.reference / name
    if not path.is_file():
        raise SystemExit(f"--reference must be a folder with {name}; see docs/paper.md.")
    return pd.read_csv(path, index_col="dataset")


def quoted(name: str) -> pd.DataFrame:
    """The published figures that the project's own results quote."""
    table = pd.read_csv(COMMITTED / f"{name}.csv", index_col="dataset")
    return table.filter(regex="^(type$|paper_|archive_)")


def save(args: argparse.Namespace, name: str, table: pd.DataFrame) -> None:
    path = (args.docs or args.output) / "results" / f"{name}.csv"
    write_text(path, table.to_csv(float_format="%.4g", lineterminator="\n"))
    print(f"\nWrote {path}")


def picture(args: argparse.Namespace, name: str) -> Path:
    return (args.docs or args.output) / "images" / f"{name}.png"


def show(title: str, table: pd.DataFrame | pd.Series) -> None:
    print(f"\n{title}\n{table.round(4).to_string()}")

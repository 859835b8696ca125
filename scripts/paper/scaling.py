"""Time of a forward and backward pass through each network, against the length of the input."""

import statistics
import time
from pathlib import Path

import experiment
import numpy as np
import pandas as pd
import torch
from torch.nn import functional
from tqdm import tqdm

from otwnet._atomic import write_text
from otwnet.models._config import model_config
from otwnet.models._training_set import TrainingSet
from otwnet.models._work import Work
from otwnet.models.networks._table import network_class
from otwnet.models.tasks._classification import Classification
from otwnet.reporting._figures import figure

MODELS = {
    "otwnet": {"window": 0.05},
    "dtwnet": {"band": None},
    "softdtwnet": {"band": None},
    "mlp": {},
    "sliding_otwnet": {},
}
SIZES, BATCH, CLASSES = [128, 500, 500], 32, 4
SHORTEST = 32
FITTED = 3  # the longest lengths; on short ones the head takes most of the time
ROUNDS, LEAST_SECONDS = 3, 0.2


def pass_seconds(model: str, length: int, device: torch.device) -> float:
    """The median over several passes, after one to warm up."""
    torch.manual_seed(0)
    x, y = torch.randn(BATCH, 1, length), torch.arange(BATCH) % CLASSES
    config = model_config(model, hidden_sizes=SIZES, **MODELS[model])
    train = TrainingSet(x, y, Classification(list(range(CLASSES))))
    network = network_class(config).from_data(config, train, torch.Generator(), Work()).to(device)
    x, y = x.to(device), y.to(device)

    def one_pass() -> float:
        network.zero_grad()
        start = time.perf_counter()
        functional.cross_entropy(network(x), y).backward()
        torch.get_device_module(device).synchronize()
        return time.perf_counter() - start

    one_pass()
    seconds: list[float] = []
    while len(seconds) < ROUNDS or sum(seconds) < LEAST_SECONDS:
        seconds.append(one_pass())
    return statistics.median(seconds)


def measure(path: Path, device: torch.device, longest: int, limit: float) -> pd.DataFrame:
    """Seconds by length and model. Each is saved in `path` at once, and is not measured again."""
    table = pd.read_csv(path, index_col="length") if path.exists() else pd.DataFrame(dtype=float)
    lengths = [SHORTEST << step for step in range((longest // SHORTEST).bit_length())]
    table = table.reindex(index=table.index.union(lengths), columns=list(MODELS))
    table = table.rename_axis("length")
    for length in tqdm(lengths, "Lengths", disable=None):
        for model in MODELS:
            is_slow = (table.loc[: length - 1, model] > limit).any()
            if np.isnan(table.loc[length, model]) and not is_slow:
                table.loc[length, model] = pass_seconds(model, length, device)
                write_text(path, table.to_csv())
    return table.loc[lengths]


def exponent(seconds: pd.Series) -> float:
    """The slope of log time against log length, over the longest lengths measured."""
    longest = seconds.dropna().tail(FITTED)
    if len(longest) < 2:
        return np.nan
    return float(np.polyfit(np.log(longest.index), np.log(longest), 1)[0])


def plot(path: Path, table: pd.DataFrame, where: str) -> None:
    with figure(path, size=(7.5, 4.2)) as drawing:
        axes = drawing.subplots()
        for model, seconds in table.items():
            label = f"{model}: exponent {exponent(seconds):.2f}"
            axes.loglog(1000 * seconds.dropna(), "o-", markersize=4, label=label)
        axes.set_xticks(table.index, [f"{length:,}" for length in table.index], fontsize=8)
        axes.set_xticks([], minor=True)
        axes.set(xlabel="length of the series", ylabel="milliseconds, forward and backward")
        axes.set_title(f"Batch {BATCH}, hidden_sizes={SIZES}, {where}")
        drawing.legend(fontsize=9, loc="outside lower center", ncols=3)


def main() -> None:
    parser = experiment.parser(__doc__)
    parser.add_argument("--device", default="cpu", help="such as cpu, cuda or cuda:1")
    parser.add_argument("--longest", type=int, default=32768, help="the greatest length")
    parser.add_argument("--limit", type=float, default=1.0, help="seconds a pass that end a curve")
    args = parser.parse_args()
    if args.longest < SHORTEST:
        parser.error(f"--longest must be at least {SHORTEST}")
    try:
        device = torch.ones(1, device=args.device).device
    except (AssertionError, ImportError, RuntimeError) as error:
        parser.error(f"--device {args.device} cannot be used: {str(error).splitlines()[0]}")

    threads = torch.get_num_threads()
    where = f"CPU, {threads} thread{'s' * (threads > 1)}" if device.type == "cpu" else str(device)
    if device.type == "cuda":
        where = torch.cuda.get_device_name(device)
    progress = args.output / "scaling" / f"{'-'.join(where.replace(',', '').split())}.csv"
    table = measure(progress, device, args.longest, args.limit)
    name = f"paper_scaling_{device.type}"
    experiment.save(args, name, table)
    experiment.show("Fitted exponents", table.apply(exponent))
    plot(experiment.picture(args, name), table, where)


if __name__ == "__main__":
    main()

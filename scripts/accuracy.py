"""Test scores and times of models over archive datasets and seeds, in CSVs that grow run by run.

    python scripts/accuracy.py otwnet --seeds 3
    python scripts/accuracy.py otw_ensemble,minirocket --seeds 1
    python scripts/accuracy.py otw_ensemble --datasets regression
    python scripts/accuracy.py otwnet window=0.05 --datasets MoteStrain --output mine.csv

Several models take turns on each dataset, so that their times compare. Runs that a CSV already
holds are skipped, so the same command resumes.
"""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
import yaml
from tqdm import tqdm

from otwnet._atomic import write_text
from otwnet.data import SyntheticDataModule
from otwnet.data.datasets._archive import load_archive
from otwnet.data.sets._dataset import Dataset
from otwnet.models._config import model_config
from otwnet.training import fit

RESULTS = Path(__file__).resolve().parents[1] / "docs" / "results"
# Datasets of equal length without gaps that suit two cores and have published results.
CORE = """
ACSF1 Adiac ArrowHead Beef BeetleFly BME CBF Chinatown Coffee DiatomSizeReduction
DistalPhalanxOutlineAgeGroup DistalPhalanxOutlineCorrect DistalPhalanxTW Earthquakes ECG200 FaceFour
Fish GunPoint GunPointAgeSpan GunPointMaleVersusFemale GunPointOldVersusYoung Ham Haptics Herring
HouseTwenty ItalyPowerDemand LargeKitchenAppliances MedicalImages MiddlePhalanxOutlineAgeGroup
MiddlePhalanxOutlineCorrect MiddlePhalanxTW MoteStrain OliveOil OSULeaf PhalangesOutlinesCorrect
PigAirwayPressure PigArtPressure PigCVP Plane PowerCons ProximalPhalanxOutlineAgeGroup
ProximalPhalanxOutlineCorrect ProximalPhalanxTW RefrigerationDevices Rock ScreenType ShapeletSim
ShapesAll SmallKitchenAppliances SmoothSubspace SonyAIBORobotSurface1 SonyAIBORobotSurface2
Strawberry SwedishLeaf SyntheticControl ToeSegmentation1 ToeSegmentation2 Trace TwoLeadECG UMD Wine
Worms WormsTwoClass
""".split()  # noqa: SIM905
IRREGULAR = """
AllGestureWiimoteX AllGestureWiimoteY AllGestureWiimoteZ DodgerLoopDay DodgerLoopGame
DodgerLoopWeekend Fungi GesturePebbleZ1 GesturePebbleZ2 PickupGestureWiimoteZ PLAID
ShakeGestureWiimoteZ
""".split()  # noqa: SIM905
LARGE = ["ECG5000", "ElectricDevices", "FordA", "NonInvasiveFetalECGThorax1"]
MULTIVARIATE = """
AtrialFibrillation BasicMotions Cricket ERing FingerMovements HandMovementDirection JapaneseVowels
Libras NATOPS PenDigits RacketSports StandWalkJump
""".split()  # noqa: SIM905
REGRESSION = """
BitcoinSentiment CardanoSentiment ChilledWaterPredictor Covid3Month ElectricityPredictor
FloodModeling1 FloodModeling2
""".split()  # noqa: SIM905
COLLECTIONS = {
    "core": CORE,
    "irregular": IRREGULAR,
    "large": LARGE,
    "multivariate": MULTIVARIATE,
    "regression": REGRESSION,
}


def split(dataset: str, seed: int) -> list[np.ndarray]:
    """The training series and their labels, then the test series and theirs."""
    if not dataset.startswith("synthetic"):
        sets = load_archive(dataset, numeric_targets=dataset in REGRESSION)
        return [array for part in sets for array in (part.values, part.labels)]
    data = SyntheticDataModule(dataset, seed=seed)
    data.setup()
    return [tensor.numpy() for part in (data.train, data.test) for tensor in part]


def measure(name: str, settings: dict[str, Any], dataset: str, seed: int) -> dict[str, Any]:
    """Train on the standard training split, and score the final model once on the test split."""
    x, y, new, truth = split(dataset, seed)
    numeric, threads, start = dataset in REGRESSION, torch.get_num_threads(), time.process_time()
    if name == "minirocket":
        from aeon.classification.convolution_based import MiniRocketClassifier

        model = MiniRocketClassifier(n_jobs=threads, random_state=seed, **settings).fit(x, y)
    else:
        data = Dataset.of_arrays(
            x, y, seed=seed, task="regression" if numeric else "classification"
        )
        model = fit(model_config(name, **settings), data, seed=seed).model
    predicted = model.predict(new)
    seconds = time.process_time() - start
    torch.set_num_threads(threads)  # numba's first parallel call changes it
    score = np.sqrt(np.square(predicted - truth).mean()) if numeric else (predicted == truth).mean()
    scores = {"rmse" if numeric else "accuracy": score, "cpu_seconds": round(seconds, 3)}
    return {"dataset": dataset, "seed": seed, **scores}


def summary(name: str, table: pd.DataFrame) -> str:
    lines = [name]
    if "cpu_seconds" in table and table.cpu_seconds.notna().all():
        lines.append(f"  CPU seconds a seed {table.groupby('seed').cpu_seconds.sum().mean():.0f}")
    for score, mean in (("accuracy", np.mean), ("rmse", lambda x: np.exp(np.log(x).mean()))):
        if score in table and len(scores := table[score].dropna()):
            means = scores.groupby("seed").agg(mean)
            kind = "mean" if score == "accuracy" else "geometric mean"
            by_seed = ", ".join(f"{one:.4f}" for one in means)
            lines.append(f"  {kind} {score} {means.mean():.4f} (by seed: {by_seed})")
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", help="otwnet's or minirocket, with commas between them")
    parser.add_argument("settings", nargs="*", metavar="key=value", help="of the model")
    choices = ", ".join(COLLECTIONS)
    parser.add_argument("--datasets", nargs="+", default=["core"], help=f"names, or {choices}")
    parser.add_argument("--seeds", type=int, default=3, help="how many, from 0")
    parser.add_argument("--output", type=Path, help="default: docs/results/accuracy_<model>.csv")
    args = parser.parse_args()
    names = args.models.split(",")
    if args.settings and not args.output:
        parser.error("with settings of your own, give --output too")
    if args.output and len(names) > 1:
        parser.error("--output takes one model")
    pairs = (setting.split("=", 1) for setting in args.settings)
    settings = {key: yaml.safe_load(value) for key, value in pairs}
    datasets = [one for word in args.datasets for one in COLLECTIONS.get(word, [word])]
    wanted = [(dataset, seed) for seed in range(args.seeds) for dataset in datasets]

    paths = {name: args.output or RESULTS / f"accuracy_{name}.csv" for name in names}
    rows = {n: pd.read_csv(p).to_dict("records") if p.exists() else [] for n, p in paths.items()}
    done = {(name, row["dataset"], row["seed"]) for name in names for row in rows[name]}
    pending = [(name, *run) for run in wanted for name in names if (name, *run) not in done]
    for name in {name for name, _, _ in pending}:
        measure(name, settings, "GunPoint", 0)  # so that no run is charged with compiling
    for name, dataset, seed in tqdm(pending, disable=None):
        rows[name].append(measure(name, settings, dataset, seed))
        write_text(paths[name], pd.DataFrame(rows[name]).to_csv(index=False, float_format="%.5g"))

    for name in names:
        print(summary(name, pd.DataFrame(rows[name]).set_index(["dataset", "seed"]).loc[wanted]))


if __name__ == "__main__":
    main()

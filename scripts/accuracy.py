"""Test accuracy of a model over archive datasets and seeds, as a CSV that grows run by run.

    python scripts/accuracy.py otwnet --seeds 3
    python scripts/accuracy.py otwnet window=0.05 --datasets MoteStrain --output mine.csv

Runs that the CSV already holds are skipped, so the same command resumes.
"""

import argparse
from pathlib import Path

import pandas as pd
import yaml
from tqdm import tqdm

from otwnet._atomic import write_text
from otwnet.data import SyntheticDataModule, UCRDataModule
from otwnet.models._config import Config, model_config
from otwnet.models._fit import fit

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


def accuracy(config: Config, dataset: str, seed: int) -> float:
    """Train on the standard training split, and score the final model once on the test split."""
    source = SyntheticDataModule if dataset.startswith("synthetic") else UCRDataModule
    data = source(dataset, seed=seed)
    model = fit(config, data, seed=seed)
    return float((model.answers(data.test.x).argmax(1) == data.test.y.numpy()).mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("model")
    parser.add_argument("settings", nargs="*", metavar="key=value", help="of the model")
    parser.add_argument("--datasets", nargs="+", default=CORE, help="default: the 63 core sets")
    parser.add_argument("--seeds", type=int, default=3, help="how many, from 0")
    parser.add_argument("--output", type=Path, help="default: docs/results/accuracy_<model>.csv")
    args = parser.parse_args()
    if args.settings and not args.output:
        parser.error("with settings of your own, give --output too")
    pairs = (setting.split("=", 1) for setting in args.settings)
    config = model_config(args.model, **{key: yaml.safe_load(value) for key, value in pairs})
    output = args.output or RESULTS / f"accuracy_{args.model}.csv"

    rows = pd.read_csv(output).to_dict("records") if output.exists() else []
    done = {(row["dataset"], row["seed"]) for row in rows}
    wanted = [(dataset, seed) for seed in range(args.seeds) for dataset in args.datasets]
    for dataset, seed in tqdm([run for run in wanted if run not in done], disable=None):
        rows.append({"dataset": dataset, "seed": seed, "accuracy": accuracy(config, dataset, seed)})
        write_text(output, pd.DataFrame(rows).to_csv(index=False, float_format="%.4f"))

    table = pd.DataFrame(rows).set_index(["dataset", "seed"]).loc[wanted]
    means = table.groupby("seed").accuracy.mean()
    by_seed = ", ".join(f"{mean:.4f}" for mean in means)
    print(
        f"Mean accuracy on {len(args.datasets)} datasets: {means.mean():.4f} (by seed: {by_seed})"
    )


if __name__ == "__main__":
    main()

"""Which datasets exist, and where. Read at every start-up, so it imports nothing heavy."""

import difflib
import importlib.util
import os
from collections.abc import Iterator
from pathlib import Path

from platformdirs import user_cache_path

from otwnet._errors import InputError

Root = str | os.PathLike[str] | None

SYNTHETIC_NAMES = ("synthetic1", "synthetic2", "synthetic3")
BUNDLED_NAMES = (
    "ACSF1",
    "ArrowHead",
    "BasicMotions",
    "GunPoint",
    "ItalyPowerDemand",
    "JapaneseVowels",
    "OSULeaf",
    "PickupGestureWiimoteZ",
)
_UCR_2018 = """
    ACSF1 Adiac AllGestureWiimoteX AllGestureWiimoteY AllGestureWiimoteZ ArrowHead Beef
    BeetleFly BirdChicken BME Car CBF Chinatown ChlorineConcentration CinCECGTorso Coffee
    Computers CricketX CricketY CricketZ Crop DiatomSizeReduction DistalPhalanxOutlineAgeGroup
    DistalPhalanxOutlineCorrect DistalPhalanxTW DodgerLoopDay DodgerLoopGame DodgerLoopWeekend
    Earthquakes ECG200 ECG5000 ECGFiveDays ElectricDevices EOGHorizontalSignal EOGVerticalSignal
    EthanolLevel FaceAll FaceFour FacesUCR FiftyWords Fish FordA FordB FreezerRegularTrain
    FreezerSmallTrain Fungi GestureMidAirD1 GestureMidAirD2 GestureMidAirD3 GesturePebbleZ1
    GesturePebbleZ2 GunPoint GunPointAgeSpan GunPointMaleVersusFemale GunPointOldVersusYoung Ham
    HandOutlines Haptics Herring HouseTwenty InlineSkate InsectEPGRegularTrain
    InsectEPGSmallTrain InsectWingbeatSound ItalyPowerDemand LargeKitchenAppliances Lightning2
    Lightning7 Mallat Meat MedicalImages MelbournePedestrian MiddlePhalanxOutlineAgeGroup
    MiddlePhalanxOutlineCorrect MiddlePhalanxTW MixedShapesRegularTrain MixedShapesSmallTrain
    MoteStrain NonInvasiveFetalECGThorax1 NonInvasiveFetalECGThorax2 OliveOil OSULeaf
    PhalangesOutlinesCorrect Phoneme PickupGestureWiimoteZ PigAirwayPressure PigArtPressure
    PigCVP PLAID Plane PowerCons ProximalPhalanxOutlineAgeGroup ProximalPhalanxOutlineCorrect
    ProximalPhalanxTW RefrigerationDevices Rock ScreenType SemgHandGenderCh2 SemgHandMovementCh2
    SemgHandSubjectCh2 ShakeGestureWiimoteZ ShapeletSim ShapesAll SmallKitchenAppliances
    SmoothSubspace SonyAIBORobotSurface1 SonyAIBORobotSurface2 StarLightCurves Strawberry
    SwedishLeaf Symbols SyntheticControl ToeSegmentation1 ToeSegmentation2 Trace TwoLeadECG
    TwoPatterns UMD UWaveGestureLibraryAll UWaveGestureLibraryX UWaveGestureLibraryY
    UWaveGestureLibraryZ Wafer Wine WordSynonyms Worms WormsTwoClass Yoga
"""
ARCHIVE_NAMES = tuple(sorted({*_UCR_2018.split(), *BUNDLED_NAMES}, key=str.casefold))

_SUFFIXES = (".tsv", ".ts", ".txt", ".arff", ".csv", ".npz", ".npy", ".parquet", ".xlsx", ".mat")


def data_root(root: Root = None) -> Path | None:
    """The user's own folder of datasets: `root`, or else `$OTWNET_DATA`."""
    root = root or os.environ.get("OTWNET_DATA")
    return Path(root).expanduser() if root else None


def cache_folder() -> Path:
    """Where downloads are kept."""
    return user_cache_path("otwnet", appauthor=False) / "datasets"


def split_files(folder: Path) -> tuple[Path, Path] | None:
    """The files `<Name>_TRAIN.*` and `<Name>_TEST.*` in the folder `<Name>`, if both are there."""
    for suffix in _SUFFIXES:
        train, test = (folder / f"{folder.name}_{split}{suffix}" for split in ("TRAIN", "TEST"))
        if os.path.isfile(train) and os.path.isfile(test):  # noqa: PTH113 (never raises)
            return train, test
    return None


def _folders(root: Root) -> Iterator[Path]:
    """Every folder that might hold a dataset, in order of precedence."""
    if own := data_root(root):
        yield from sorted(own.glob("[!.]*"))
    if (aeon := importlib.util.find_spec("aeon")) and aeon.origin:
        yield from (Path(aeon.origin).parent / "datasets" / "data" / n for n in BUNDLED_NAMES)
    yield from sorted(cache_folder().glob("[!.]*"))


def datasets_on_disk(root: Root = None) -> list[str]:
    """The names of the datasets that need no download."""
    return sorted({f.name for f in _folders(root) if split_files(f)}, key=str.casefold)


def find_on_disk(name: str, root: Root = None) -> tuple[Path, Path] | None:
    """The training and the test file of a dataset, or None if it has to be downloaded."""
    matches = (split_files(f) for f in _folders(root) if f.name.casefold() == name.casefold())
    return next(filter(None, matches), None)


def _refuse_half(name: str, root: Root) -> None:
    """Another copy of the dataset must not stand in for the user's own, unnoticed."""
    own = data_root(root)
    for folder in own.glob("[!.]*") if own else ():
        if folder.name.casefold() != name.casefold() or split_files(folder):
            continue
        for suffix in _SUFFIXES:
            pair = [folder / f"{folder.name}_{split}{suffix}" for split in ("TRAIN", "TEST")]
            there, missing = sorted(pair, key=os.path.isfile, reverse=True)
            if os.path.isfile(there):  # noqa: PTH113 (never raises)
                raise InputError(
                    f"{missing} is missing. Add it, or train on the one file with "
                    f"data=files data.train={there}."
                )


def resolve_name(name: str, root: Root = None) -> str:
    """The proper spelling of a dataset's name, given in any letter case."""
    _refuse_half(name, root)
    known = {known.casefold(): known for known in (*datasets_on_disk(root), *ARCHIVE_NAMES)}
    if name.casefold() in known:
        return known[name.casefold()]
    known |= {other: other for other in SYNTHETIC_NAMES}
    close = difflib.get_close_matches(name.casefold(), known, n=3)
    close = close or [other for other in known if name.casefold() in other][:3]
    hint = f" Did you mean {' or '.join(known[other] for other in close)}?" if close else ""
    own = data_root(root)
    absent = f" ({own} does not exist)" if own and not own.is_dir() else ""
    raise InputError(
        f"There is no dataset named {name!r}.{hint} A dataset of your own goes in "
        f"{own or '$OTWNET_DATA'}/{name}/ as {name}_TRAIN.tsv and {name}_TEST.tsv{absent}."
    )

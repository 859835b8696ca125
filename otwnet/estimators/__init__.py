"""OTW for scikit-learn and aeon."""

from typing import TYPE_CHECKING

from otwnet._lazy import lazy_exports

if TYPE_CHECKING:
    from otwnet.estimators._aeon import aeon_distance
    from otwnet.estimators._anomaly import OTWAnomalyDetector
    from otwnet.estimators._clustering import OTWClustering
    from otwnet.estimators._neighbours import KNeighborsOTWClassifier
    from otwnet.estimators._network import OTWNetClassifier, OTWNetRegressor
    from otwnet.estimators._transformer import SlidingOTWTransformer

__all__ = [
    "KNeighborsOTWClassifier",
    "OTWAnomalyDetector",
    "OTWClustering",
    "OTWNetClassifier",
    "OTWNetRegressor",
    "SlidingOTWTransformer",
    "aeon_distance",
]

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "KNeighborsOTWClassifier": "._neighbours",
        "OTWAnomalyDetector": "._anomaly",
        "OTWClustering": "._clustering",
        "OTWNetClassifier": "._network",
        "OTWNetRegressor": "._network",
        "SlidingOTWTransformer": "._transformer",
        "aeon_distance": "._aeon",
    },
)

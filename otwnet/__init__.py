"""Time series classification with Optimal Transport Warping."""

from typing import TYPE_CHECKING

from otwnet._lazy import lazy_exports
from otwnet._version import __version__ as __version__

if TYPE_CHECKING:
    from otwnet._load import load
    from otwnet.distances._barycenter import barycenter
    from otwnet.distances._dtw import dtw, pairwise_dtw, pairwise_soft_dtw, soft_dtw
    from otwnet.distances._dtw_path import dtw_path
    from otwnet.distances._find import find
    from otwnet.distances._otw import otw, pairwise_otw
    from otwnet.explanations._attribution import attribute
    from otwnet.module import OTWNetModule

__all__ = [
    "OTWNetModule",
    "attribute",
    "barycenter",
    "dtw",
    "dtw_path",
    "find",
    "load",
    "otw",
    "pairwise_dtw",
    "pairwise_otw",
    "pairwise_soft_dtw",
    "soft_dtw",
]

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "otw": ".distances._otw",
        "pairwise_otw": ".distances._otw",
        "dtw": ".distances._dtw",
        "dtw_path": ".distances._dtw_path",
        "pairwise_dtw": ".distances._dtw",
        "soft_dtw": ".distances._dtw",
        "pairwise_soft_dtw": ".distances._dtw",
        "OTWNetModule": ".module",
        "barycenter": ".distances._barycenter",
        "find": ".distances._find",
        "attribute": ".explanations._attribution",
        "load": "._load",
        "data": ".data",
        "estimators": ".estimators",
        "nn": ".nn",
    },
)

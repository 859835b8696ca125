"""Layers and losses built on the distances."""

from otwnet.nn._dtw import DTWLayer, SoftDTWLayer, SoftDTWLoss
from otwnet.nn._otw import OTWLayer, OTWLoss
from otwnet.nn._sliding import SlidingOTWLayer

__all__ = ["DTWLayer", "OTWLayer", "OTWLoss", "SlidingOTWLayer", "SoftDTWLayer", "SoftDTWLoss"]

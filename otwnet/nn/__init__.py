"""Layers and losses built on the distances."""

from otwnet.nn._dtw import DTWLayer, SoftDTWLayer, SoftDTWLoss
from otwnet.nn._otw import OTWLayer, OTWLoss

__all__ = ["DTWLayer", "OTWLayer", "OTWLoss", "SoftDTWLayer", "SoftDTWLoss"]

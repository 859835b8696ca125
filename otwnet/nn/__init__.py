"""Layers and losses built on the distances."""

from otwnet.nn._otw import OTWLayer, OTWLoss

__all__ = ["OTWLayer", "OTWLoss"]

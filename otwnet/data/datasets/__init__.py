"""Datasets by name: the archive, downloads and synthetic data."""

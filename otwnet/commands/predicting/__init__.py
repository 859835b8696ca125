"""Answering series as they come from files, and assessing the answers."""

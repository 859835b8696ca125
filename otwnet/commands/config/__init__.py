"""Composing and checking configs, and building what their sections describe."""

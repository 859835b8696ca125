"""The suites of `scripts/benchmark.py`. Each module has a `measure()` that yields `Ratio`s."""

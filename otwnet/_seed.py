"""The seed of an object that was given none."""

import os


def seed_or_global(seed: int | None) -> int:
    """`seed`; failing that the one of Lightning's `seed_everything`, or else 0.

    It is never drawn at random, since the processes of a distributed run must all make the same
    splits and build the same network.
    """
    return int(os.environ.get("PL_GLOBAL_SEED", "0")) if seed is None else seed

"""How far each feature reaches in any group of series, and how far in the other groups."""

from numpy import ndarray

from otwnet._jit import jit
from otwnet.kernels.threads import run, share


def add(
    features: ndarray,
    groups: ndarray,
    sign: float,
    furthest: ndarray,
    own: ndarray,
    others: ndarray,
) -> None:
    """Take in the series `sign * features`, `(N, F)`, which belong to `groups`, `(N,)`.

    The last three are `(F,)`, and are changed: the largest value, the group that has it, and the
    largest value of the other groups.
    """
    run(_add, 8 * features.size, features, groups, features.dtype.type(sign), furthest, own, others)


@jit
def _add(
    part: int,
    parts: int,
    features: ndarray,
    groups: ndarray,
    sign: float,
    furthest: ndarray,
    own: ndarray,
    others: ndarray,
) -> None:
    columns = share(len(furthest), part, parts)
    mine = slice(columns.start, columns.stop)
    furthest, own, others = furthest[mine], own[mine], others[mine]
    for series in range(len(features)):
        values, group = features[series, mine], groups[series]
        for column in range(len(values)):
            value, best, holder = sign * values[column], furthest[column], own[column]
            beaten, rest = best if value > best else value, others[column]
            others[column] = beaten if (group != holder) & (beaten > rest) else rest
            own[column] = group if value > best else holder
            furthest[column] = value if value > best else best

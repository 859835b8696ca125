"""Names with `*` and `?`, which pick columns, arrays or channels."""

import re
from collections.abc import Sequence

_BETWEEN_WORDS = re.compile(r"([_./ -])")


def is_wildcard(name: object) -> bool:
    return isinstance(name, str) and ("*" in name or "?" in name)


def matching(pattern: str, names: Sequence[str]) -> dict[int, str]:
    """The indices of the `names` that match, each with a name that is the same in every file.

    `*_time` calls `X12_DE_time` and `X12_FE_time` `*_DE_time` and `*_FE_time`.
    """
    regex = re.compile(re.escape(pattern).replace(r"\*", ".*").replace(r"\?", "."), re.DOTALL)
    found = {i: _BETWEEN_WORDS.split(name) for i, name in enumerate(names) if regex.fullmatch(name)}
    if len(found) < 2:
        return dict.fromkeys(found, pattern)
    shared = set.intersection(*map(set, found.values()))
    own = {x for x in shared if x not in pattern and not _BETWEEN_WORDS.fullmatch(x)}
    return {i: "".join("*" if x in own else x for x in parts) for i, parts in found.items()}

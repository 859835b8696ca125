"""A column that only counts or keeps time is never a channel or a class without a word."""

import re

from otwnet.data.reading.tables._signs import Signs

MOST_EXAMINED = 256  # channels
NAMED_LIKE_ONE = re.compile(
    r"time|elapsed|stamp|clock|tick|zeit|counter|packet|^record$|^seq"
    r"|(^|_)(s|secs?|ms|millis|no|number|index)$"
)


def without_counters(signs: Signs, values: list[int]) -> list[int]:
    """The channels among `values`. A ramp may be a signal, so its name or its wrap must tell."""
    columns, source, trained = signs.columns, signs.source, signs.source.preprocessor
    if not source.number:  # the first file decides for all, so that they have the same channels
        named = (i for i in values[:8] if NAMED_LIKE_ONE.search(columns.plain_names[i]))
        found = [i for i in named if i in signs.counters or set(signs.steps(i, [])) == {1}]
        found += [column for column in values if column == signs.row_counter]
        source.report.counters = list(map(columns.key, found))
    sure = [column for column in values if columns.key(column) in source.report.counters]
    if not 0 < len(sure) < len(values) or (trained and trained.channels == len(values)):
        return values
    columns.drop(sure, quietly=True)
    source.warn(
        f"ignoring {columns.describe(sure)}, which only counts or keeps time. data.time_column "
        "chooses the time, and data.value_columns the channels."
    )
    return [column for column in values if column not in sure]


def warn_of_counters(signs: Signs) -> None:
    """Of those that have become channels or ids, and that neither a name nor a key makes such."""
    columns, source, roles = signs.columns, signs.source, signs.columns.roles
    if source.number:  # the other files have the same columns
        return
    chosen = [] if signs.options.value_columns else roles.values[:MOST_EXAMINED]
    kept = list(filter(signs.only_counts, chosen))
    if len(chosen) > 1 and 0 < len(kept) < max(4, len(chosen)):  # or else all are ramps
        source.warn(
            f"reading {columns.describe(kept)} as a channel, though it only rises or counts. Set "
            "data.time_column to it if it is the time; data.value_columns chooses the channels."
        )
    ids = roles.keys.get("id")
    if ids in signs.counters and ids not in signs.sessions and signs.options.layout != "long":
        source.warn(
            f"taking {columns.describe([ids])} for the ids, though it only counts. If it counts "
            "the instants of one recording, set data.id_column=none."
        )


def warn_of_counted_rows(signs: Signs) -> None:
    """Where a row is a series, a counter among the values or as the label belies that."""
    columns, options, roles = signs.columns, signs.options, signs.columns.roles
    kept = [i for i in signs.counters if i in roles.values and not options.value_columns]
    kept += [i for i in signs.counters if i == roles.keys.get("label") and not options.label_column]
    # A few classes may well take turns, but then the values jump from row to row.
    kept = [i for i in kept if columns.distinct(i) > 16 or signs.flows_down]
    if kept and not options.layout and not signs.source.report.rivals:
        signs.source.warn(
            f"reading a series in each row, though {columns.describe(kept)} only counts. Set "
            "data.layout=recording if a row is an instant, or data.layout=rows."
        )

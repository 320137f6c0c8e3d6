"""Shares a worker's memory budget between its partitions."""

import math
from collections.abc import Collection

from kafka import TopicPartition

from monitor.config import Config
from monitor.config.root import MIB
from monitor.pipeline.budget import window_bytes
from monitor.worker.layout import Layout
from monitor.worker.stage import Shares

_LEAST_FOR_MERGERS = 48 * MIB
"""This much is in the fixed part of the budget."""
_REPORTS_AHEAD = 32 * MIB
"""What a judge holds for ticks that the slowest partition has not reached."""


def shares(config: Config, layout: Layout, owned: Collection[TopicPartition]) -> Shares:
    """They stay the same, and with them the sample of users, while `memory.min_workers` or more are running."""
    rekeyed = sum(partition.topic == layout.repartition_topic for partition in owned)
    # The group evens out the number of partitions, not their kinds, so a worker's may all be of one.
    even_share = math.ceil(len(layout.shared) / config.memory.min_workers)
    planned = min(even_share, max(len(layout.sources), len(layout.rekeyed)))
    partitions = max(planned, rekeyed, len(owned) - rekeyed)
    window = window_bytes(config, partitions)
    if not layout.rekeyed:
        return Shares(window, merger=0, lead=_REPORTS_AHEAD // len(layout.sources))
    spared = window // 8  # of each window, and an audit has room for at least two
    for_mergers = max(2 * len(config.audits) * partitions * spared, _LEAST_FOR_MERGERS)
    # A source overshoots its lead by one fetch, and that should still find room.
    return Shares(window - spared, merger=for_mergers // partitions, lead=for_mergers // 4 // len(layout.sources))

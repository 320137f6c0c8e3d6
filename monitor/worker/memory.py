"""Shares a worker's memory budget between its partitions."""

import math
from collections.abc import Collection

from kafka import TopicPartition
from pydantic import ByteSize

from monitor.config import Config
from monitor.config.root import MIB
from monitor.pipeline.budget import window_bytes
from monitor.worker.layout import Layout
from monitor.worker.stage import Shares

_MERGERS_SHARE = 1 / 16
_REPORTS_AHEAD = 32 * MIB
"""What a judge holds for ticks that the slowest partition has not reached."""


def shares(config: Config, layout: Layout, owned: Collection[TopicPartition]) -> Shares:
    """They stay the same, and with them the sample of users, while `memory.min_workers` or more are running."""
    rekeyed = sum(partition.topic == layout.repartition_topic for partition in owned)
    planned = math.ceil(max(len(layout.sources), len(layout.rekeyed)) / config.memory.min_workers)
    partitions = max(planned, rekeyed, len(owned) - rekeyed)
    for_mergers = int(config.memory.budget * _MERGERS_SHARE) if layout.rekeyed else 0
    rest = config.memory.model_copy(update={"budget": ByteSize(config.memory.budget - for_mergers)})
    return Shares(
        window=window_bytes(config.model_copy(update={"memory": rest}), partitions),
        merger=for_mergers // partitions,
        lead=max(_REPORTS_AHEAD, for_mergers // 4) // len(layout.sources),
    )

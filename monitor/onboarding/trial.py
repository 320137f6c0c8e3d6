"""Tries a new config on the sample that it came from."""

import json
from pathlib import Path

import numpy as np
import yaml

from monitor.batch import FEEDS, REJECTIONS, Status
from monitor.config import Config
from monitor.decode.decoder import Decoder, pack
from monitor.onboarding.sample import Sample
from monitor.times import now


def try_out(text: str, sample: Sample, folder: Path) -> str:
    """A sentence on what the decoder makes of the sample."""
    settings = yaml.safe_load(text)
    for key in ("format", "registry"):  # the sample is no longer Avro
        settings["events"].pop(key, None)
    config = Config.model_validate(settings, context={"folder": folder})
    feeds = config.kafka.source_topics if config.kafka else {}
    by_feed: dict[int | None, list[bytes]] = {}
    for row, record in enumerate(sample.records):
        feed = feeds[sample.partitions[row].topic] if sample.partitions else None
        by_feed.setdefault(feed, []).append(json.dumps(record).encode())
    decoder, statuses, accepted = Decoder(config), np.zeros(len(Status), np.int64), np.zeros(len(FEEDS), np.int64)
    for feed, values in by_feed.items():
        batch = decoder.decode(*pack(values), np.arange(len(values)), np.full(len(values), now()), feed)
        statuses += np.bincount(batch.status, minlength=len(Status))
        accepted += np.bincount(batch.feed[batch.status == Status.OK], minlength=len(FEEDS))
    parts = [f"{accepted[0]:,} filtered and {accepted[1]:,} reference impressions accepted"]
    parts += [f"{statuses[Status.SKIPPED]:,} others skipped"] if statuses[Status.SKIPPED] else []
    parts += [f"{statuses[status]:,} rejected as {status.reason}" for status in REJECTIONS if statuses[status]]
    return f"Tried on the sample: {', '.join(parts)}."

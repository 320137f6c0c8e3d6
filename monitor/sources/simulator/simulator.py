"""A platform's events in each form that the monitor reads, and the truth about them."""

import gzip
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from monitor.batch import FEEDS, FILTERED, REFERENCE, Batch
from monitor.config import Config
from monitor.config.base import format_duration
from monitor.errors import InputError
from monitor.identity import IdHasher
from monitor.sources.simulator.encode import Encoder, Format, Lines, Viewers
from monitor.sources.simulator.platform import AUDIT_SETTINGS, COHORTS, MILLISECOND, SHARED_USER, Platform
from monitor.sources.simulator.pushes import pushed_chains, stationary
from monitor.sources.simulator.walk import Impressions, walk

EVENTS_AT_ONCE = 65_536
_FORMATS: dict[str, Format] = {".csv": "csv", ".jsonl": "jsonl", ".ndjson": "jsonl"}


class Simulator:
    """Every stream starts from the beginning, and holds the same events in the same order."""

    def __init__(self, platform: Platform) -> None:
        self.platform = platform
        self.states = platform.state_names
        self.chains = pushed_chains(platform, np.random.default_rng([platform.seed, 0]))

    @property
    def user_distances(self) -> NDArray[np.float64]:
        """Each user's worst row, while the push is on."""
        palette, of_user = self.chains
        return np.abs(palette - palette[0]).sum(2).max(1)[of_user]

    @property
    def distance(self) -> float:
        """The true V while the push is on. In the holdout layout it is that between the groups' pooled chains."""
        if self.platform.layout != "holdout":
            return float(self.user_distances.mean())
        return float(self._group_rows()[0].max())

    @property
    def exposure_distance(self) -> float:
        """The same with rows weighted by their long-run share of the filtered feed."""
        if self.platform.layout == "holdout":
            return float(np.dot(*self._group_rows()))
        palette, of_user = self.chains
        return float((np.abs(palette - palette[0]).sum(2) * stationary(palette)).sum(1)[of_user].mean())

    def _group_rows(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Each row's distance in the treated group's pooled chain, and its share of the group's transitions."""
        palette, of_user = self.chains
        visits = stationary(palette) * np.bincount(of_user, minlength=len(palette))[:, None]
        gaps = np.abs(((palette - palette[0]) * visits[:, :, None]).sum(0)).sum(1)
        return gaps / np.maximum(visits.sum(0), 1e-300), visits.sum(0) / visits.sum()

    def config(self, **audit_settings: Any) -> Config:
        """A config with the audit that the layout is made for."""
        platform = self.platform
        audit = {"window": format_duration(platform.window), "sequence": platform.sequence}
        audits = [audit | AUDIT_SETTINGS[platform.layout] | audit_settings]
        return Config.model_validate({"states": self.states, "audits": audits})

    def impressions(self, events: int = EVENTS_AT_ONCE) -> Iterator[Impressions]:
        return walk(self.platform, self.chains, events)

    def batches(self, config: Config | None = None, events: int = EVENTS_AT_ONCE) -> Iterator[Batch]:
        """What the decoder would give. `config` supplies the key for ids, and says whether users are named."""
        hasher = IdHasher(config.id_secret() if config else None)
        users = _hashes(self.viewers.user, hasher)
        feeds = np.array([FEEDS.index(feed) for feed in self.viewers.feed], np.int8)
        tags = {field: _hashes(values, hasher) for field, values in self.viewers.tags.items()}
        names = dict(zip(users.tolist(), self.viewers.user, strict=True)) if config and config.names_users else {}
        done = 0
        for viewer, ms, slot, state in self.impressions(events):
            status, origin = np.zeros(len(ms), np.uint8), np.arange(done, done + len(ms))
            own_tags = {field: values[viewer] for field, values in tags.items()}
            yield Batch(users[viewer], feeds[viewer], ms * MILLISECOND, slot, state, status, origin, own_tags, names)
            done += len(ms)

    def encoder(self, form: Format = "jsonl") -> Encoder:
        return Encoder(self.viewers, max(self.platform.slots_by_side), self.states, form)

    def lines(self, form: Format = "jsonl", events: int = EVENTS_AT_ONCE) -> Iterator[Lines]:
        """Without the header of a CSV file."""
        return map(self.encoder(form), self.impressions(events))

    def records(self) -> Iterator[tuple[bytes, bytes, int]]:
        """For Kafka: each event's key (its user), its JSON, and its time in milliseconds."""
        encode, keys = self.encoder(), np.array([user.encode() for user in self.viewers.user])
        for some in self.impressions():
            values = encode(some).data.tobytes().splitlines()
            yield from zip(keys[some.viewer].tolist(), values, some.ms.tolist(), strict=True)

    def write(self, path: Path) -> int:
        """Write a .csv or .jsonl file, gzipped if its name ends in .gz, and return the number of events."""
        zipped = path.suffix.lower() == ".gz"
        form = _FORMATS.get((path.with_suffix("") if zipped else path).suffix.lower())
        if form is None:
            raise InputError(f"{path}: the name should end in .csv or .jsonl, with or without .gz")
        encode, events = self.encoder(form), 0
        with gzip.GzipFile(path, "wb", compresslevel=1, mtime=0) if zipped else path.open("wb") as file:
            file.write(encode.header)
            for lines in map(encode, self.impressions()):
                file.write(lines.data.data)
                events += len(lines.starts)
        return events

    @cached_property
    def viewers(self) -> Viewers:
        layout, (first, second) = self.platform.layout, self.platform.users_by_side
        strangers = layout in ("pairs", "holdout")
        numbers = [*range(first), *range(second)]
        users = [f"u{number}" for number in (range(first + second) if strangers else numbers)]
        feeds = [FEEDS[FILTERED]] * first + [FEEDS[FILTERED if strangers else REFERENCE]] * second
        tags = {}
        if layout == "shared_reference":
            users[-1] = SHARED_USER
        elif layout == "cohorts":
            tags = {"region": [COHORTS[number % len(COHORTS)] for number in numbers]}
        elif layout == "pairs":
            tags = {"pair": [f"p{number}" for number in numbers], "member": ["a"] * first + ["b"] * second}
        elif layout == "holdout":
            tags = {"group": ["treated"] * first + ["control"] * second}
        return Viewers(users, feeds, tags)


def _hashes(texts: list[str], hasher: IdHasher) -> NDArray[np.uint64]:
    hashes = {text: hasher(text) for text in set(texts)}
    return np.array([hashes[text] for text in texts], np.uint64)

"""Warnings about the input of a window, as against those about the model."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from monitor.batch import Status
from monitor.config import Audit
from monitor.counting.layout import REJECTED, REPEATS, UNLISTED_STATES, WITH_ITEM
from monitor.pipeline.reports import SKETCH_USERS, Report
from monitor.results import Caveat

_MANY_REPEATS = 0.1


def split_share(reports: list[Report]) -> float:
    """The share of users who are in more than one partition, in the hash sample that all sketches cover."""
    sketches = [report.sketch for report in reports if report.sketch is not None and len(report.sketch)]
    if len(sketches) < 2:
        return 0.0
    users, partitions = np.unique(np.concatenate(sketches), return_counts=True)
    covered = users <= min((sketch[-1] for sketch in sketches if len(sketch) == SKETCH_USERS), default=users[-1])
    return float((partitions[covered] > 1).mean())


def about_input(
    audit: Audit, tally: NDArray[np.int64], incomplete: bool, split: float, sampling_rate: float
) -> Iterator[Caveat]:
    accepted = int(tally[:2].sum())
    rejected = int(tally[REJECTED:].sum() - tally[REJECTED + Status.DUPLICATE])
    if incomplete:
        yield Caveat("incomplete", "Some of this window's input was lost before it was read, so it cannot be cleared.")
    if split:
        yield Caveat(
            "split_users",
            f"About {split:.1%} of the users have events in more than one partition; "
            "key events by user with one partitioner, or set kafka.repartition.",
        )
    if sampling_rate < 1:
        yield Caveat(
            "sampled",
            f"To keep the memory budget, a hash sample of {100 * sampling_rate:.3g}% of the users was audited.",
        )
    if rejected:
        yield Caveat(
            "rejected_events", f"{rejected:,} of {accepted + rejected:,} events were rejected and not counted."
        )
    if tally[UNLISTED_STATES]:
        yield Caveat(
            "unlisted_states",
            f"{tally[UNLISTED_STATES]:,} events had a state that the config does not list, and count as 'other'.",
        )
    if audit.repeats == "count" and tally[REPEATS] > _MANY_REPEATS * tally[WITH_ITEM]:
        yield Caveat(
            "repeated_items",
            f"{tally[REPEATS] / tally[WITH_ITEM]:.0%} of the impressions repeat an item that the user had just seen, "
            "which makes the interval too narrow; `repeats: skip` leaves them out.",
        )

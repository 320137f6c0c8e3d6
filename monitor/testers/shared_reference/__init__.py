"""Every user against one reference feed, which is counted once, so its noise does not average away."""

from monitor.testers.shared_reference.bounds import bound
from monitor.testers.shared_reference.sums import merge, summarize

__all__ = ["bound", "merge", "summarize"]

"""How a platform's own records map to impressions."""

from monitor.config.base import FieldPath, Section


class Fields(Section):
    user: FieldPath = "user"
    feed: FieldPath = "feed"
    ts: FieldPath = "ts"
    slot: FieldPath = "slot"
    state: FieldPath = "state"
    item: FieldPath | None = "item"
    """Optional in events. It shows when the same item is logged again."""
    id: FieldPath | None = None
    """With it, a producer's retries are counted once."""


class Events(Section):
    fields: Fields = Fields()

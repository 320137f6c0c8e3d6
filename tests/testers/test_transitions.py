from tests.support.events import batch_of, config_with
from tests.support.simulated import audited


def test_a_row_that_was_seen_once_does_not_lead_the_moves():
    feeds = "cb" + "aaab" * 100, "ca" + "aab" * 100
    rows = [("ann", feed, time, 0, "abc".index(state)) for feed in (0, 1) for time, state in enumerate(feeds[feed])]
    result = audited(batch_of(sorted(rows, key=lambda row: row[2])), config_with("abc", {}))
    assert [move.source + move.target for move in result.moved] == ["aa", "ab", "cb", "ca"]

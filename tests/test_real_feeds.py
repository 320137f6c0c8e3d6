"""Public data sets, which are not part of the project."""

from pathlib import Path

import pytest

from monitor import audit_file, load_config

DATA = Path(__file__).parents[2] / "shared" / "data"


@pytest.mark.skipif(not DATA.is_dir(), reason="shared/data is not beside the checkout")
@pytest.mark.parametrize(
    ("name", "verdict", "least", "events", "users"),
    [
        ("facebook", "violation", 0.25, 23_938, 6),
        ("apple_news", "violation", 0.45, 4_411, 1),
        ("open_bandit", "violation", 0.12, 60_000, 3),
        ("open_bandit_null", "compliant", 0, 10_000, 1),
    ],
)
def test_the_verdicts_on_real_feeds(name, verdict, least, events, users):
    (result,) = audit_file(DATA / f"{name}.csv.gz", load_config(delta=0.05))
    assert (result.verdict, result.events, result.users) == (verdict, events, users)
    assert result.lower >= least

import numpy as np
import pytest

from monitor.config import Audit
from monitor.counting.counters import Counters
from monitor.testers import suite
from monitor.testers.verdict import Circumstances, decide
from tests.support.events import random_batch


@pytest.mark.parametrize("settings", [{}, {"distance": "exposure"}, {"kind": "worst_user"}], ids=str)
def test_users_taken_in_parts_give_the_result_of_one_walk(settings, monkeypatch):
    audit, rng = Audit.model_validate(settings), np.random.default_rng(0)
    counters = Counters(audit, 3)
    counters.add(random_batch(rng, 200_000, 60, 3, push=0.4))
    counters.add(random_batch(rng, 400, 100, 3, start=10**6))
    assert len(counters.members().uncounted)

    def finding():
        return decide(suite.summarize(counters, audit), counters.coverage(), audit, list("abc"), Circumstances(0.01))

    whole = finding()
    monkeypatch.setattr(suite, "_USERS_IN_PART", 7)
    parted = finding()
    assert (parted.verdict, parted.reason, parted.named_users) == ("violation", whole.reason, whole.named_users)
    assert (parted.lower, parted.upper) == pytest.approx((whole.lower, whole.upper), abs=1e-9)

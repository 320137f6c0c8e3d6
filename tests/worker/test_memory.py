from dataclasses import replace

import pytest

from monitor.errors import InputError
from monitor.worker.memory import shares
from tests.support.events import config_with
from tests.worker.parts import Stages

LAYOUT = replace(Stages().layout, sizes={"events": 12, "rekeyed": 12})


def test_shares_do_not_depend_on_which_partitions_a_worker_gets():
    config = config_with(memory={"min_workers": 3})

    planned = shares(config, LAYOUT, ())

    assert shares(config, LAYOUT, LAYOUT.rekeyed[:8]) == planned
    assert shares(config, LAYOUT, LAYOUT.sources[:4] + LAYOUT.rekeyed[:4]) == planned
    assert shares(config, LAYOUT, LAYOUT.shared).window < planned.window


def test_a_budget_that_is_too_small_is_refused_with_one_that_is_enough():
    with pytest.raises(InputError, match="give it at least") as refusal:
        shares(config_with(memory={"budget": "384MiB"}), LAYOUT, ())

    assert shares(config_with(memory={"budget": str(refusal.value).split()[-1]}), LAYOUT, ()).window > 0

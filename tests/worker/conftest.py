from contextlib import ExitStack

import pytest

from tests.worker.rig import Rig


@pytest.fixture
def rig(broker, tmp_path):
    """Makes Rigs on the shared broker, and ends their workers afterwards."""
    with ExitStack() as stack:
        yield lambda *args, **settings: stack.enter_context(Rig(broker, tmp_path, *args, **settings))

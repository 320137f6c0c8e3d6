import re
from pathlib import Path

import pytest

from monitor.config.load import load_config

DOCS = Path(__file__).parents[2] / "docs"
EXAMPLES = [
    example
    for page in ("audits.md", "paper.md")
    for example in re.findall(r"```yaml\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)
]


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: re.search(r"name: ([\w-]+)", example)[1])
def test_the_audits_in_the_docs_are_valid(tmp_path, example):
    (tmp_path / "config.yaml").write_text(example)
    assert len(load_config(tmp_path / "config.yaml").audits) == example.count("name:")

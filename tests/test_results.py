import json
from pathlib import Path

import pytest

from monitor import InputError, Result

STORED = (Path(__file__).parent / "fixtures" / "results-v1.jsonl").read_text().splitlines()
"""Written by the first release. Never regenerate it: it stands for what users have kept."""


@pytest.mark.parametrize("line", STORED, ids=range(len(STORED)))
def test_a_version_1_result_opens_whole(line):
    reopened = json.loads(Result.from_json(line).to_json())
    assert {field: reopened[field] for field in json.loads(line)} == json.loads(line)


def test_a_later_version_is_refused_by_name():
    with pytest.raises(InputError, match="format version 2; this release reads up to 1"):
        Result.from_json('{"version": 2}')


@pytest.mark.parametrize("data", [b"", b"\xff", b"[]", b'{"version": 1}', STORED[0][:-9].encode()])
def test_what_is_no_result_is_refused(data):
    with pytest.raises(InputError, match="not a result"):
        Result.from_json(data)


def test_every_field_is_documented():
    page = (Path(__file__).parents[1] / "docs" / "results.md").read_text()
    assert [field for field in Result.__struct_fields__ if f"`{field}`" not in page] == []

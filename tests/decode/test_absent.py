import json

import pytest

import monitor
from monitor.config import Config
from monitor.decode.decoder import EVENTS_TO_MISS_A_FIELD, Decoder

EVENT = {"user": "u", "feed": "filtered", "ts": 1766300000, "state": "a", "position": 2}
PAIRS = {"field": "pair", "member_field": "position", "members": ["1", "2"]}


def audit(tmp_path, config, event=EVENT):
    (tmp_path / "events.jsonl").write_text(json.dumps(event))
    return monitor.audit_file(tmp_path / "events.jsonl", Config.model_validate(config))


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"events": {"fields": {"slot": "positon"}}}, "positon is to give the slot"),
        ({"audits": [{"cohorts": {"field": "plan", "values": ["a"]}}]}, "plan is to give the cohort"),
        ({"audits": [{"kind": "holdout", "control": {"field": "arm", "value": "a"}}]}, "arm is to give the group"),
        ({"audits": [{"kind": "counterfactual", "pairs": PAIRS}]}, "pair is to give the pair"),
    ],
)
def test_a_file_without_a_field_that_the_comparison_needs_is_refused(tmp_path, config, message):
    with pytest.raises(monitor.InputError, match=message):
        audit(tmp_path, config)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"events": {"fields": {"id": "messageId"}}}, "a retry is counted again"),
        ({"audits": [{"repeats": "skip"}]}, "no repeat is skipped"),
        ({"events": {"fields": {"state": "items[].topic", "slot": "items[].rank"}}}, "index is its slot"),
    ],
)
def test_a_file_without_another_field_gets_a_warning(tmp_path, config, message):
    with pytest.warns(UserWarning, match=message):
        (result,) = audit(tmp_path, config, EVENT | {"items": [{"topic": "a"}]})
    assert result.events == 1


@pytest.mark.parametrize(("slot", "warnings"), [("positon", 1), ("position", 0), ("slot", 0)])
def test_on_a_topic_it_is_logged_once(caplog, slot, warnings):
    decoder = Decoder(Config.model_validate({"states": ["a"], "events": {"fields": {"slot": slot}}}))
    half = [json.dumps(EVENT).encode()] * (EVENTS_TO_MISS_A_FIELD // 2)
    decoder.decode_values(half)
    decoder.decode_values([b"{}"] * EVENTS_TO_MISS_A_FIELD)
    assert not caplog.messages
    decoder.decode_values(half)
    decoder.decode_values(half)
    expected = "after 10000 events: positon is to give the slot, but no event has it, so all are in slot 0"
    assert caplog.messages == [expected] * warnings

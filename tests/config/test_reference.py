"""configs/full.yaml is the reference, so it must name every option and show the true defaults."""

import re
from pathlib import Path
from typing import get_args

from pydantic import BaseModel

from monitor import load_config
from monitor.config import Config

CONFIGS = Path(__file__).parents[2] / "configs"


def keys_of(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield field.alias or name
            yield from keys_of(field.annotation)
    for inner in get_args(annotation):
        yield from keys_of(inner)


def test_it_names_every_option():
    assert set(keys_of(Config)) - set(re.findall(r"(\w+):", (CONFIGS / "full.yaml").read_text())) == set()


def test_it_shows_the_defaults():
    full, minimal = (load_config(CONFIGS / name).model_dump() for name in ("full.yaml", "minimal.yaml"))
    assert full | {"audits": full["audits"][:1]} == minimal

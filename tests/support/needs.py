"""A test that lacks a real part skips and says why. In CI that is a failure."""

import importlib
import os
import shutil

import pytest


def missing(what):
    if os.environ.get("CI", "").lower() in ("true", "1"):
        pytest.fail(f"CI must have {what}", pytrace=False)
    pytest.skip(f"NOT RUN: needs {what}")


def program(*names):
    """The path of the first of these programs that is installed."""
    return next(filter(None, map(shutil.which, names)), None) or missing(f"{' or '.join(names)} on the PATH")


def module(name):
    try:
        return importlib.import_module(name)
    except ImportError:
        return missing(f"the Python module {name}")

"""Apache Kafka's jars, resolved by Maven once and kept in the user's cache."""

import hashlib
import os
import re
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

from filelock import FileLock

_POM = Path(__file__).with_name("broker_pom.xml")
_COPY_JARS = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"
_OLDEST_JAVA = 17


class NoBroker(Exception):
    """This machine cannot run a broker. The message says what it needs."""


@cache
def java_command():
    """Java, with Kafka on its class path."""
    return [_java(), "-cp", f"{_jars()}/*"]


def _java():
    java = shutil.which("java")
    banner = subprocess.run([java, "-version"], capture_output=True, text=True).stderr if java else ""
    version = re.search(r'version "(\d+)', banner)
    if not version or int(version[1]) < _OLDEST_JAVA:
        raise NoBroker(f"Java {_OLDEST_JAVA} or later, to run a Kafka broker")
    return java


def _jars():
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "feed-monitor"
    folder = home / f"kafka-{hashlib.sha256(_POM.read_bytes()).hexdigest()[:12]}"
    home.mkdir(parents=True, exist_ok=True)
    with FileLock(f"{folder}.lock"):
        if not folder.is_dir():
            _download(folder)
    return folder


def _download(folder):
    if not shutil.which("mvn"):
        raise NoBroker("Maven, to get the jars of a Kafka broker")
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        shutil.copy(_POM, Path(scratch, "pom.xml"))
        command = ["mvn", "-B", "-q", _COPY_JARS, "-DincludeScope=runtime", f"-DoutputDirectory={scratch}/jars"]
        maven = subprocess.run(command, cwd=scratch, capture_output=True, text=True, timeout=900)
        if maven.returncode:
            raise NoBroker(f"the jars of a Kafka broker, which Maven could not get:\n{maven.stdout[-2000:]}")
        Path(scratch, "jars").rename(folder)

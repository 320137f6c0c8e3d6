"""Text files as people save them."""

from pathlib import Path

from monitor.errors import InputError


def read_text(path: Path) -> str:
    """The whole of a small file, such as a config or a catalogue."""
    try:
        return path.read_text("utf-8-sig")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not UTF-8 text") from error

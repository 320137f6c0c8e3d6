"""`feed-monitor audit`, for Python programs."""

from pathlib import Path

from monitor.config import Config
from monitor.config.load import load_config
from monitor.pipeline.local import LocalPipeline
from monitor.results import Result
from monitor.sources.files import read_events


def audit_file(path: str | Path, config: Config | None = None) -> list[Result]:
    """The final result of each audit and window in a file of events. Raises InputError if it cannot be used."""
    with read_events(Path(path), config or load_config()) as events:
        pipeline = LocalPipeline(events.config, events.span, early_looks=False)
        return [ruling.result for ruling in pipeline.run(events.batches())]

"""A window as it fills: coverage bars that redraw on a terminal, and a line for each look."""

from types import TracebackType
from typing import Self

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from monitor.outputs.figures import interval, percent
from monitor.outputs.terminal import describe, printable, verdict_text
from monitor.pipeline.judge import OpenWindow
from monitor.pipeline.schedule import CLOSE
from monitor.results import Result
from monitor.times import from_iso

_LOOKS = {"scheduled": "early look", "trigger": "m̄ reached "}


class LiveWindow:
    def __init__(self, console: Console, states: list[str]) -> None:
        self._console, self._states = console, states
        self._live = Live(console=console, transient=True, auto_refresh=False)

    def __enter__(self) -> Self:
        if self._console.is_terminal:
            self._live.start()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        self._live.stop()

    def show_coverage(self, window: OpenWindow | None) -> None:
        bars = Table.grid(padding=(0, 2))
        if window:
            covered = zip(self._states, window.coverage.by_state.min(0).tolist(), strict=True)
            for name, share in [("window", window.tick / CLOSE), *((f"  {state}", share) for state, share in covered)]:
                bars.add_row(Text(f"  {printable(name)}"), ProgressBar(1, share, width=40), f"{percent(share):>4}")
        self._live.update(bars, refresh=self._live.is_started)

    def show_result(self, result: Result) -> None:
        if result.final:
            self._console.print("", describe(result), "")
            return
        minutes = (from_iso(result.as_of) - from_iso(result.window_start)) / 60e6
        facts = f"coverage {percent(result.coverage):>4}  distance {interval(result.lower, result.upper)}  "
        line = Text.assemble(f"  minute {minutes:>2.0f}  {_LOOKS[result.look]}  {facts}", verdict_text(result.verdict))
        self._console.print(line)

"""Results for a person at a terminal. Text from events is never read as markup or as control codes."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from rich.console import Console, ConsoleOptions, Group, RenderableType, RenderResult
from rich.table import Table
from rich.text import Text

from monitor.outputs.figures import at_least, counted, interval, percent
from monitor.results import Result, Verdict

_STYLES: dict[Verdict, str] = {"violation": "bold red", "compliant": "bold green", "inconclusive": "bold yellow"}
_MOST_WINDOWS = 40
_MOST_USERS = 10
_SIDES = {"counterfactual": ("first member", "second member"), "holdout": ("treated", "control")}


class Terminal(Console):
    def __init__(self, stderr: bool = False) -> None:
        super().__init__(stderr=stderr, highlight=False)

    def on_broken_pipe(self) -> None:
        """Rich would exit with 1, which means a violation."""
        self.quiet = True
        raise BrokenPipeError


@dataclass(frozen=True)
class Indented:
    """Unlike Rich's padding, it leaves no spaces at the ends of lines."""

    part: RenderableType

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        for segments in console.render_lines(self.part, options.update_width(max(options.max_width - 2, 1)), pad=False):
            line = Text.assemble("  ", *((segment.text, segment.style or "") for segment in segments))
            line.rstrip()
            yield line


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def verdict_text(verdict: Verdict) -> Text:
    return Text(verdict.upper(), _STYLES[verdict])


def print_results(console: Console, results: Sequence[Result]) -> None:
    """For each audit: its windows in a table if there are several, and the gravest in full."""
    for name in dict.fromkeys(result.audit for result in results):
        windows = [result for result in results if result.audit == name]
        if len(windows) > 1:
            console.print(_windows(windows), "", Text("The gravest window:", "dim"))
        console.print(describe(max(windows, key=_gravity)), "")


def describe(result: Result) -> RenderableType:
    title = Text.assemble(verdict_text(result.verdict), f"  audit {result.audit}, {_period(result)}")
    parts: list[RenderableType] = [_plain(result.reason), "", _facts(result)]
    if result.moved:
        rows = [(f"{m.source} -> {m.target}", f"{m.filtered:.1%}", f"{m.reference:.1%}") for m in result.moved]
        parts += ["", table(("moved most", *_SIDES.get(result.kind, ("filtered", "reference"))), rows)]
    if result.cohorts:
        cohorts = [
            (c.value, verdict_text(c.verdict), interval(c.lower, c.upper), f"{c.users:,}") for c in result.cohorts
        ]
        parts += ["", table(("cohort", "verdict", "distance", "users"), cohorts)]
    if result.named_users:
        users = [(named.user, at_least(named.lower, 2)) for named in result.named_users[:_MOST_USERS]]
        if len(result.named_users) > _MOST_USERS:
            users.append((f"and {len(result.named_users) - _MOST_USERS} more (see --json)", ""))
        parts += ["", table(("user", "at least"), users)]
    if result.warnings:
        parts += ["", *(Text.assemble(("warning: ", "yellow"), _plain(warning.message)) for warning in result.warnings)]
    return Group(title, Indented(Group(*parts)))


def _gravity(result: Result) -> tuple[bool, bool, float, int]:
    return result.raises_alert, result.verdict != "compliant", result.lower, result.events


def _facts(result: Result) -> Table:
    weighting = ", weighted by exposure" if result.distance == "exposure" else ""
    unit = "pair" if result.kind == "counterfactual" else "user"
    covered = counted(result.covered_users, unit)
    facts = {
        "distance": f"{interval(result.lower, result.upper)}{weighting}"
        f"  (eps1 {result.eps1:g}, eps2 {result.eps2:g}, delta {result.delta:.3g})",
        "counted": f"{counted(result.users, unit)}, {counted(result.events, 'event')}",
        "coverage": f"{percent(result.coverage)} of m̄ = {result.m_bar:,}; {covered} covered",
    }
    if result.G is not None:
        facts["paper's test"] = f"G {result.G:,.6g}, tau {result.tau:,.6g}"
    if result.states_left_out and result.users:
        facts["never met"] = ", ".join(result.states_left_out)
    grid = Table.grid(padding=(0, 2))
    for name, value in facts.items():
        grid.add_row(Text(name, "dim"), _plain(value))
    return grid


def _windows(windows: Sequence[Result]) -> RenderableType:
    verdicts = Counter(result.verdict for result in windows)
    counts = ", ".join(f"{verdicts[verdict]:,} {verdict}" for verdict in _STYLES if verdicts[verdict])
    kept = sorted(windows, key=lambda result: (result.raises_alert, result.window_start))[-_MOST_WINDOWS:]
    rows = [
        (
            result.window_start,
            verdict_text(result.verdict)
            + (" (cohort)" if result.raises_alert and result.verdict != "violation" else ""),
            interval(result.lower, result.upper),
            f"{result.users:,}",
            f"{result.events:,}",
            percent(result.coverage),
        )
        for result in sorted(kept, key=lambda result: result.window_start)
    ]
    parts: list[RenderableType] = [
        Text(f"audit {windows[0].audit}, {len(windows):,} windows: {counts}", "bold"),
        table(
            (
                "window",
                "verdict",
                "distance",
                "pairs" if windows[0].kind == "counterfactual" else "users",
                "events",
                "coverage",
            ),
            rows,
        ),
    ]
    if len(kept) < len(windows):
        parts.append(Text(f"{len(windows) - len(kept):,} more windows are not shown; --json gives them all.", "dim"))
    return Group(*parts)


def table(headings: Sequence[str], rows: Sequence[Sequence[str | Text]]) -> Table:
    drawn = Table(box=None, pad_edge=False, header_style="dim")
    for number, heading in enumerate(headings):
        drawn.add_column(heading, justify="right" if number else "left", overflow="fold")
    for row in rows:
        drawn.add_row(*(_plain(cell) if isinstance(cell, str) else cell for cell in row))
    return drawn


def _plain(text: str) -> Text:
    return Text(printable(text))


def _period(result: Result) -> str:
    """To the second, so that the title fits on a line."""
    return f"{result.window_start[:19]}Z to {result.window_end[:19]}Z"

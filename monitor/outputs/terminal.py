"""Results for a person at a terminal. Text from events is never read as markup or as control codes."""

from collections import Counter
from collections.abc import Sequence

from rich.console import Console, Group, RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from monitor.results import Result, Verdict

_STYLES: dict[Verdict, str] = {"violation": "bold red", "compliant": "bold green", "inconclusive": "bold yellow"}
_MOST_WINDOWS = 40
_MOST_USERS = 10


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def verdict_text(verdict: Verdict) -> Text:
    return Text(verdict.upper(), _STYLES[verdict])


def print_results(console: Console, results: Sequence[Result]) -> None:
    """For each audit: its windows in a table if there are several, and the gravest in full."""
    for name in dict.fromkeys(result.audit for result in results):
        windows = [result for result in results if result.audit == name]
        if len(windows) > 1:
            console.print(_windows(windows), "")
        gravest = max(windows, key=lambda result: (result.raises_alert, result.lower, result.events))
        console.print(describe(gravest), "")


def describe(result: Result) -> RenderableType:
    title = Text.assemble(verdict_text(result.verdict), f"  audit {result.audit}, {_period(result)}")
    parts: list[RenderableType] = [_plain(result.reason), "", _facts(result)]
    if result.moved:
        rows = [(f"{m.source} -> {m.target}", f"{m.filtered:.1%}", f"{m.reference:.1%}") for m in result.moved]
        feeds = ("first member", "second member") if result.kind == "counterfactual" else ("filtered", "reference")
        parts += ["", _table(("moved most", *feeds), rows)]
    if result.cohorts:
        cohorts = [
            (c.value, verdict_text(c.verdict), _interval(c.lower, c.upper), f"{c.users:,}") for c in result.cohorts
        ]
        parts += ["", _table(("cohort", "verdict", "distance", "users"), cohorts)]
    if result.named_users:
        users = [(named.user, f"{named.lower:.2f}") for named in result.named_users[:_MOST_USERS]]
        if len(result.named_users) > _MOST_USERS:
            users.append((f"and {len(result.named_users) - _MOST_USERS} more (see --json)", ""))
        parts += ["", _table(("user", "at least"), users)]
    if result.warnings:
        parts += ["", *(Text.assemble(("warning: ", "yellow"), _plain(warning.message)) for warning in result.warnings)]
    return Group(title, Padding(Group(*parts), (0, 0, 0, 2), expand=False))


def _facts(result: Result) -> Table:
    weighting = ", weighted by exposure" if result.distance == "exposure" else ""
    counted = "pairs" if result.kind == "counterfactual" else "users"
    facts = {
        "distance": f"{_interval(result.lower, result.upper)}{weighting}"
        f"  (eps1 {result.eps1:g}, eps2 {result.eps2:g}, delta {result.delta:.3g})",
        "counted": f"{counted}: {result.users:,}, events: {result.events:,}",
        "coverage": f"{result.coverage:.0%} of m̄ = {result.m_bar:,}; {counted} covered: {result.covered_users:,}",
    }
    if result.G is not None:
        facts["paper's test"] = f"G {result.G:,.6g}, tau {result.tau:,.6g}"
    if result.states_left_out:
        facts["never shown"] = ", ".join(result.states_left_out)
    table = Table.grid(padding=(0, 2))
    for name, value in facts.items():
        table.add_row(Text(name, "dim"), _plain(value))
    return table


def _windows(windows: Sequence[Result]) -> RenderableType:
    verdicts = Counter(result.verdict for result in windows)
    counts = ", ".join(f"{verdicts[verdict]:,} {verdict}" for verdict in _STYLES if verdicts[verdict])
    kept = sorted(windows, key=lambda result: (result.raises_alert, result.window_start))[-_MOST_WINDOWS:]
    rows = [
        (
            result.window_start,
            verdict_text(result.verdict)
            + (" (cohort)" if result.raises_alert and result.verdict != "violation" else ""),
            _interval(result.lower, result.upper),
            f"{result.users:,}",
            f"{result.events:,}",
            f"{result.coverage:.0%}",
        )
        for result in sorted(kept, key=lambda result: result.window_start)
    ]
    parts: list[RenderableType] = [
        Text(f"audit {windows[0].audit}, {len(windows):,} windows: {counts}", "bold"),
        _table(("window", "verdict", "distance", "users", "events", "coverage"), rows),
    ]
    if len(kept) < len(windows):
        parts.append(Text(f"{len(windows) - len(kept):,} more windows are not shown; --json gives them all.", "dim"))
    return Group(*parts)


def _table(headings: Sequence[str], rows: Sequence[Sequence[str | Text]]) -> Table:
    table = Table(box=None, pad_edge=False, header_style="dim")
    for number, heading in enumerate(headings):
        table.add_column(heading, justify="right" if number else "left", overflow="fold")
    for row in rows:
        table.add_row(*(_plain(cell) if isinstance(cell, str) else cell for cell in row))
    return table


def _plain(text: str) -> Text:
    return Text(printable(text))


def _interval(lower: float, upper: float) -> str:
    return f"{lower:.2f} to {upper:.2f}"


def _period(result: Result) -> str:
    return f"{result.window_start} to {result.window_end}"

"""The Grafana dashboard. Its rows answer an operator's questions in the order in which they come."""

import json
from itertools import count
from typing import Any

from grafana_foundation_sdk.builders.dashboard import Dashboard, QueryVariable, Row
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models.common import LineInterpolation
from grafana_foundation_sdk.models.dashboard import (
    DashboardCursorSync,
    DataSourceRef,
    DynamicConfigValue,
    VariableRefresh,
    VariableSort,
)

from deploy.spec.panels import figure, graph, line, listing, shares, status, steps


def dashboard(datasource: str) -> dict[str, Any]:
    source, ids = DataSourceRef("prometheus", datasource), count(1)
    audit = QueryVariable("audit").label("Audit").datasource(source).query("label_values(feed_monitor_eps1, audit)")
    board = (
        Dashboard("Feed monitor")
        .uid("feed-monitor")
        .tags(["feed-monitor"])
        .refresh("30s")
        .time("now-6h", "now")
        .tooltip(DashboardCursorSync.CROSSHAIR)
        .with_variable(audit.refresh(VariableRefresh.ON_TIME_RANGE_CHANGED).sort(VariableSort.ALPHABETICAL_ASC))
    )
    rows = {
        "Is anything in violation?": _verdicts(),
        "How far apart are the feeds of $audit?": _distance(),
        "How far has coverage come?": _coverage(),
        "What moved, and for whom?": _moves(),
        "Is the pipeline healthy?": _health(),
    }
    for title, panels in rows.items():
        board.with_row(Row(title).id(next(ids)))
        for panel in panels:
            board.with_panel(panel.id(next(ids)).datasource(source))
    return json.loads(JSONEncoder().encode(board.build()))


def _of(name: str, by: str = "audit", **labels: str) -> str:
    """A series of the chosen audit, once however many workers export it."""
    matchers = ", ".join(f'{label}="{value}"' for label, value in {"audit": "$audit", **labels}.items())
    return f"max by ({by}) (feed_monitor_{name}{{{matchers}}})"


def _rate(name: str, by: str) -> str:
    return f"sum by ({by}) (rate(feed_monitor_{name}[$__rate_interval]))"


def _verdicts() -> list[Any]:
    coded = " + ".join(
        f'{code} * max by (audit) (feed_monitor_last_verdict{{verdict="{verdict}"}})'
        for code, verdict in enumerate(("compliant", "inconclusive", "violation"), 1)
    )
    return [
        status(
            "Alert",
            "Whether the last closed window, or a look since, found a violation. None found is not an all-clear.",
            {"{{audit}}": "max by (audit) (feed_monitor_violation)"},
            {0: ("None found", "blue"), 1: ("VIOLATION", "red")},
        ).span(10),
        status(
            "Last closed window",
            "The verdict over all users. Only the close decides a window.",
            {"{{audit}}": coded},
            {
                0: ("None yet", "gray"),
                1: ("Compliant", "green"),
                2: ("Inconclusive", "yellow"),
                3: ("Violation", "red"),
            },
        ).span(10),
        figure(
            "Last violation",
            "The end of the last closed window that had one, in any audit.",
            {"last": "1000 * max(feed_monitor_last_violation_timestamp_seconds > 0)"},
            "dateTimeFromNow",
            missing="none known",
        ),
    ]


def _distance() -> list[Any]:
    bounds = {"upper": _of("distance_upper"), "lower": _of("distance_lower"), "eps2": _of("eps2"), "eps1": _of("eps1")}
    band = [DynamicConfigValue("custom.fillBelowTo", "lower"), DynamicConfigValue("custom.fillOpacity", 25)]
    return [
        graph(
            "The interval against eps1 and eps2",
            "At the newest look. Violation: lower is above eps1. Otherwise compliant: upper is below eps2.",
            bounds,
        )
        .line_interpolation(LineInterpolation.STEP_AFTER)
        .override_by_name("upper", [*line("blue"), *band])
        .override_by_name("lower", line("blue"))
        .override_by_name("eps1", line("red", dashed=True))
        .override_by_name("eps2", line("green", dashed=True))
        .span(24)
    ]


def _coverage() -> list[Any]:
    full, end = _of("full_coverage_timestamp_seconds"), _of("window_end_timestamp_seconds")
    return [
        figure("Coverage", "Of the oldest open window.", {"coverage": _of("coverage_ratio")}, "percentunit"),
        figure("Users", "Counted in the oldest open window.", {"users": _of("users")}),
        figure(
            "Full coverage expected",
            "When the quorum will be covered, at this pace. The interval tester needs no full coverage.",
            {"expected": f"1000 * {full}"},
            "dateTimeFromNow",
        ),
        figure("Window closes", "In event time.", {"end": f"1000 * {end}"}, "dateTimeFromNow", "none is open"),
        status(
            "Covered in time?",
            "Whether full coverage is expected before the window closes.",
            {"trigger": f"{full} <= bool {end}"},
            {0: ("No", "gray"), 1: ("Yes", "green")},
        ),
        figure("Inconclusive in a row", "Closed windows.", {"windows": _of("inconclusive_windows")}).thresholds(
            steps("text", (1, "yellow"))
        ),
        graph(
            "Coverage over time",
            "The trigger fires when the covered users reach the quorum.",
            {
                "coverage": _of("coverage_ratio"),
                "covered users": _of("covered_users_ratio"),
                "quorum": _of("quorum_ratio"),
            },
            "percentunit",
        )
        .max(1)
        .override_by_name("quorum", line("gray", dashed=True))
        .height(9),
        *(
            shares(
                f"States of the {feed} feed",
                "The mean share of m̄ visits that a user has.",
                {"{{state}}": _of("state_coverage_ratio", "state", feed=feed)},
            )
            for feed in ("filtered", "reference")
        ),
    ]


def _moves() -> list[Any]:
    filtered, reference = (_of("moved_transition_ratio", "from, to", feed=feed) for feed in ("filtered", "reference"))
    return [
        listing(
            "Transitions that moved most",
            "Mean rates, at the look that holds the alert up or else the newest. /report has both chains in full.",
            ["from", "to"],
            {"filtered": filtered, "reference": reference, "difference": f"{filtered} - {reference}"},
            "percentunit",
            missing="No look yet",
        ),
        listing(
            "Cohorts",
            "The bounds are those of the newest look.",
            ["cohort"],
            {
                "violation": _of("cohort_violation", "cohort"),
                "lower": _of("cohort_distance_lower", "cohort"),
                "upper": _of("cohort_distance_upper", "cohort"),
            },
            "short",
            missing="This audit has no cohorts",
        ),
    ]


def _health() -> list[Any]:
    bad_above_0 = steps("green", (1e-9, "orange"))
    return [
        figure(
            "Workers ready", "Those whose /readyz answers 200.", {"ready": "sum(feed_monitor_ready) or vector(0)"}
        ).thresholds(steps("red", (1, "green"))),
        figure(
            "Users audited", "Below 100% to keep the memory budget.", {"sample": _of("sampling_ratio")}, "percentunit"
        ).thresholds(steps("orange", (1, "green"))),
        figure(
            "Split users", "Found in more than one partition.", {"split": _of("split_users_ratio")}, "percentunit"
        ).thresholds(bad_above_0),
        figure(
            "Input lost", "Such a window is never cleared.", {"lost": _of("window_incomplete")}, "bool_yes_no"
        ).thresholds(bad_above_0),
        figure(
            "Workers off the fast path", "They read far more slowly.", {"slow": "sum(feed_monitor_fast_path_fallback)"}
        ).thresholds(bad_above_0),
        figure(
            "Rebalances", "In the last hour.", {"rebalances": "round(sum(increase(feed_monitor_rebalances_total[1h])))"}
        ),
        graph("Events accepted", "Each second.", {"{{feed}}": _rate("feed_events_total", "feed")}),
        graph(
            "Events rejected", "Each second.", {"{{reason}}": _rate("events_rejected_total", "reason") + " > 0"}
        ).no_value("None"),
        graph(
            "Records unread",
            "Over all partitions.",
            {"{{topic}}": "sum by (topic) (max by (topic, partition) (feed_monitor_lag_records))"},
        ),
        graph(
            "Event time behind the clock",
            "The slowest partition. No window closes before it has passed.",
            {"{{topic}}": "max by (topic) (time() - feed_monitor_event_time_timestamp_seconds)"},
            "s",
        ),
        graph(
            "Memory",
            "Of the largest worker.",
            {
                "resident": "max(process_resident_memory_bytes and on (job, instance) feed_monitor_ready)",
                "counters": "max(feed_monitor_counters_bytes)",
                "budget": "min(feed_monitor_memory_budget_bytes)",
            },
            "bytes",
        ).override_by_name("budget", line("red", dashed=True)),
        graph(
            "Checkpoints",
            "After a crash, a worker reads again from its last checkpoint. An idle one writes none.",
            {
                "since the last": "max(time() - feed_monitor_last_checkpoint_timestamp_seconds)",
                "time taken": "max(feed_monitor_last_checkpoint_duration_seconds)",
            },
            "s",
        ),
    ]

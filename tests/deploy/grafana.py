"""The queries that Grafana would send, from the files that it would be given."""

import json

import yaml

from tests.support.prometheus import DEPLOY


def dashboard():
    return json.loads((DEPLOY / "grafana/dashboards/feed-monitor.json").read_text("utf-8"))


def provisioned(kind):
    return yaml.safe_load((DEPLOY / "grafana/provisioning" / kind / "feed-monitor.yaml").read_text("utf-8"))


def panel_queries(audit):
    """By the panel's title and the query's legend."""
    return {
        (panel["title"], target["legendFormat"]): target["expr"]
        .replace("$audit", audit)
        .replace("$__rate_interval", "1h")
        for panel in dashboard()["panels"]
        for target in panel.get("targets", ())
    }


def rule_queries():
    """By the alert's name and the query's refId."""
    return {
        (rule["title"].removeprefix("FeedMonitor"), query["refId"]): query["model"]["expr"]
        for rule in provisioned("alerting")["groups"][0]["rules"]
        for query in rule["data"]
        if query["datasourceUid"] != "__expr__"
    }

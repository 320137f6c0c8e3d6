"""A real Prometheus and Alertmanager, run from the files in deploy/, and a webhook for them to call."""

import json
import subprocess
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import yaml

from tests.support import needs
from tests.support.broker import free_ports

DEPLOY = Path(__file__).parents[2] / "deploy"
_PATIENCE = 400

fetch = build_opener(ProxyHandler({})).open


def wait_for(condition, what):
    """The first true value of `condition`. A server that does not answer yet counts as false."""
    deadline = time.monotonic() + _PATIENCE
    while time.monotonic() < deadline:
        with suppress(OSError):
            if value := condition():
                return value
        time.sleep(0.1)
    raise AssertionError(f"gave up waiting for {what}")


def promtool(*arguments, **settings):
    done = subprocess.run([needs.program("promtool"), *arguments], capture_output=True, text=True, **settings)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


class Prometheus:
    def __init__(self, url):
        self.url = url

    def query(self, query, **at):
        """The values by their series' label values, which are in the order of the labels' names."""
        series = self._ask("query", query=query, **at)["result"]
        return {_label_values(one["metric"]): float(one["value"][1]) for one in series}

    def history(self, query, since):
        """The value in each second, by label values."""
        series = self._ask("query_range", query=query, start=since, end=time.time(), step=1)["result"]
        return {_label_values(one["metric"]): [float(value) for _, value in one["values"]] for one in series}

    def firing(self):
        return [alert for alert in self._ask("alerts")["alerts"] if alert["state"] == "firing"]

    def rule_health(self):
        return {rule["health"] for group in self._ask("rules")["groups"] for rule in group["rules"]}

    def label_values(self, selector, label):
        return self._ask(f"label/{label}/values", **{"match[]": selector})

    def _ask(self, path, **parameters):
        with fetch(f"{self.url}/api/v1/{path}?{urlencode(parameters)}", timeout=30) as answer:
            return json.load(answer)["data"]


def _label_values(labels):
    return tuple(value for name, value in sorted(labels.items()) if name != "__name__")


@contextmanager
def prometheus(folder, targets, alertmanager=None):
    """With the shipped config and rules. Only the addresses and the pace differ."""
    config = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    config["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in config["rule_files"]]
    config["scrape_configs"][0]["static_configs"] = [{"targets": list(targets)}]
    config["alerting"]["alertmanagers"][0]["static_configs"] = [{"targets": [alertmanager] if alertmanager else []}]
    flags = [f"--storage.tsdb.path={folder / 'series'}", "--rules.alert.resend-delay=1s"]
    with _running(needs.program("prometheus"), folder, config, flags) as address:
        yield Prometheus(f"http://{address}")


@contextmanager
def alertmanager(folder, webhook_url):
    """Gives its address."""
    config = yaml.safe_load((DEPLOY / "prometheus/alertmanager.yml").read_text())
    config["route"] |= {"group_wait": "0s", "group_interval": "1s"}
    config["receivers"][0]["webhook_configs"][0]["url"] = webhook_url
    flags = [f"--storage.path={folder / 'silences'}", "--cluster.listen-address="]
    with _running(needs.program("prometheus-alertmanager", "alertmanager"), folder, config, flags) as address:
        yield address


@contextmanager
def webhook():
    """Gives its URL, and a list that grows by each alert that is posted to it."""
    alerts = []

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            alerts.extend(json.loads(self.rfile.read(int(self.headers["Content-Length"])))["alerts"])
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Receiver) as server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/", alerts
        finally:
            server.shutdown()


@contextmanager
def _running(program, folder, config, flags):
    address, stem = f"127.0.0.1:{free_ports(1)[0]}", folder / Path(program).name
    settings, log = stem.with_suffix(".yml"), stem.with_suffix(".log")
    settings.write_text(yaml.safe_dump(config))
    command = [program, f"--config.file={settings}", f"--web.listen-address={address}", *flags]

    def is_ready():
        assert process.poll() is None, log.read_text()
        with fetch(f"http://{address}/-/ready", timeout=5):
            return True

    with log.open("w") as output, subprocess.Popen(command, stdout=output, stderr=output) as process:
        try:
            wait_for(is_ready, program)
            yield address
        finally:
            process.kill()

"""The released metrics, with their types and labels, in scrapes of real servers."""

import contextlib
import re

from harness import fetch, free_address, run, until
from released import assert_kept, promised

# A live client enters this level between its beats, so that there are transitions to measure.
CONFIG = """
[[level]]
name = "late"
phi = 8
silence = "50ms"

[[action]]
levels = ["late"]
command = { run = ["true"] }
"""


def scrape(server):
    """The name, the type and the names of the labels of each series."""
    text = fetch(f"http://{server.http}/metrics")
    for name, kind in re.findall(r"^# TYPE (\S+) (\S+)$", text, re.MULTILINE):
        series = f"{name}_bucket" if kind == "histogram" else name
        for labels in re.findall(rf"^{series}(\{{.*\}})? \S+$", text, re.MULTILINE):
            yield name, kind, frozenset(re.findall(r'(\w+)="', labels))


def assert_metrics_kept(role, *servers):
    entries = promised("metric", role)
    seen = set()

    def was_seen(name, kind, *labels):
        return any(one[:2] == (name, kind) and one[2] >= set(labels) for one in seen)

    def all_were_seen():
        for server in servers:
            seen.update(scrape(server))
        return all(was_seen(*words) for words in entries)

    # Some appear only after traffic. If the wait is in vain, the next line says for which.
    with contextlib.suppress(AssertionError):
        until("every metric", all_were_seen)
    assert_kept(f"metrics of a {role}", entries, was_seen)


def test_no_metric_of_a_monitor_has_gone(serve, beat):
    monitor = serve(CONFIG)
    beat(monitor.grpc, "a", "--label", "zone=eu")
    monitor.sees("a", "late")
    assert_metrics_kept("monitor", monitor)


def test_no_metric_of_a_relay_has_gone(serve, relay, beat):
    between = relay(serve())
    beat(between.grpc, "a")
    # A call is counted only when it ends.
    run("grpcurl", "-plaintext", between.grpc, "grpc.health.v1.Health/Check")
    assert_metrics_kept("relay", between)


def test_no_metric_of_a_cluster_has_gone(serve, beat, secret):
    seed = free_address()
    key = ["--cluster-key-file", secret]
    first = serve(CONFIG, *key, "--cluster-listen", seed)
    second = serve(CONFIG, *key, "--cluster-listen", free_address(), "--join", seed)
    beat(first.grpc, "a", "--label", "zone=eu")
    first.sees("a", "late")
    assert_metrics_kept("cluster", first, second)

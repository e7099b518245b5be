"""The shipped rules and dashboard, against promtool and a real Prometheus."""

import json
import re

import yaml
from harness import DEPLOY, QUICK, free_address, run, until

RULES = DEPLOY / "prometheus/rules.yml"
CASES = DEPLOY / "prometheus/rules.test.yml"
DASHBOARD = json.loads((DEPLOY / "grafana/dashboard.json").read_text())
VARIABLES = {"job": "phiwatch", "client": ".*", "__rate_interval": "1m", "__range": "30m"}


def rules():
    return [
        rule for group in yaml.safe_load(RULES.read_text())["groups"] for rule in group["rules"]
    ]


def queries():
    """Each panel's, by its title, as Grafana would send them."""
    return {
        panel["title"]: [
            re.sub(r"\$(\w+)", lambda name: VARIABLES[name[1]], target["expr"])
            for target in panel["targets"]
        ]
        for panel in DASHBOARD["panels"]
        if panel["type"] != "row"
    }


def test_every_rule_fires_in_a_case_that_passes():
    run("promtool", "test", "rules", CASES)
    cases = [
        c for test in yaml.safe_load(CASES.read_text())["tests"] for c in test["alert_rule_test"]
    ]
    firing = {case["alertname"] for case in cases if "exp_alerts" in case}
    assert firing == {rule["alert"] for rule in rules() if "alert" in rule}


def test_every_query_finds_data_in_two_monitors(serve, beat, prometheus, tmp_path):
    config = f'{QUICK}[[action]]\nlevels = ["warning"]\ncommand.run = ["true"]'
    # The second is a cluster of one, and so has a cluster's metrics.
    (tmp_path / "key").write_text("A" * 43)
    cluster = [f"--cluster-listen={free_address()}", f"--cluster-key-file={tmp_path / 'key'}"]
    first, second = serve(config), serve(config, *cluster)
    beat(first.grpc, "a")
    beat(second.grpc, "b")
    victim = beat(second.grpc, "victim")
    second.sees("victim", "healthy")
    victim.kill()
    server = prometheus(first, second)
    until("both scrapes", lambda: server.query("sum(up) == 2"))
    # A second process under one id gives the panel of rejections something to show.
    first.sees("a", "healthy")
    beat(first.grpc, "a")

    panels = queries()
    for title, expressions in panels.items():
        for expression in expressions:
            until(f"data for {title}: {expression}", lambda: server.query(expression))  # noqa: B023

    def shown(title):
        return [(s["metric"].get("client"), s["value"][1]) for s in server.query(panels[title][0])]

    until("both monitors' clients", lambda: shown("Healthy") == [(None, "2")])
    assert shown("Suspected") == [(None, "1")]
    assert shown("Monitors up") == [(None, "2")]
    assert [client for client, _ in shown("Suspected clients")] == ["victim"]
    assert {client for client, _ in shown("Phi of the ten most suspect")} == {"a", "b", "victim"}

    [jobs] = [variable for variable in DASHBOARD["templating"]["list"] if variable["name"] == "job"]
    metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", jobs["query"]).groups()
    assert {series["metric"][label] for series in server.query(metric)} == {"phiwatch"}

    # The rules' cases make up their own series, so they would not notice a metric's renaming.
    expressions = " ".join(rule["expr"] for rule in rules())
    for metric in set(re.findall(r"(?<!:)phiwatch_\w+", expressions)):
        assert server.query(metric), metric

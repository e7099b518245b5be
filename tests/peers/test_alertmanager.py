"""From a killed client to a real Alertmanager's notification, by both roads."""

import json

from harness import DEPLOY, QUICK, fetch, run, until


def notified(inbox, path, name, status):
    """Waits until the Alertmanager at `path` notifies its receiver, and gives the labels."""

    def ask():
        alerts = [alert for post in inbox.posts[path] for alert in json.loads(post.body)["alerts"]]
        labels = [alert["labels"] for alert in alerts if alert["status"] == status]
        return [one for one in labels if one["alertname"] == name]

    return until(f"{name} to be {status} at {path}", ask)[0]


def test_a_push_fires_and_resolves_at_every_instance(serve, beat, alertmanager, inbox):
    instances = {name: alertmanager(name) for name in ("first", "second")}
    urls = [f"http://{instance.address}" for instance in instances.values()]
    monitor = serve(f'{QUICK}[[action]]\nlevels = ["critical"]\nalertmanager.urls = {urls}')
    victim = beat(monitor.grpc, "victim", "--label", "team=web")
    beat(monitor.grpc, "survivor")
    monitor.sees("victim", "healthy")
    labels = {
        "alertname": "PhiwatchClient",
        "client": "victim",
        "level": "critical",
        "label_team": "web",
    }

    victim.kill()
    for name, instance in instances.items():
        assert notified(inbox, name, "PhiwatchClient", "firing") == labels
        assert len(instance.alerts("PhiwatchClient")) == 1

    beat(monitor.grpc, "victim", "--label", "team=web")
    for name, instance in instances.items():
        assert notified(inbox, name, "PhiwatchClient", "resolved") == labels
        assert instance.alerts("PhiwatchClient") == []


def test_the_reason_for_a_failure_is_an_annotation(serve, beat, alertmanager):
    manager = alertmanager("only")
    action = f'[[action]]\nlevels = ["critical"]\nalertmanager.urls = ["http://{manager.address}"]'
    beat(serve(action).grpc, "job", "--", "sh", "-c", "exit 3")
    [alert] = until(
        "the alert", lambda: json.loads(fetch(f"http://{manager.address}/api/v2/alerts"))
    )
    assert alert["annotations"]["failure"] == "the program exited with code 3"


def test_a_scrape_and_a_rule_fire_and_resolve(serve, beat, alertmanager, prometheus, inbox):
    monitor, manager = serve(), alertmanager("only")
    victim = beat(monitor.grpc, "victim", "--label", "team=web")
    beat(monitor.grpc, "survivor")
    alerting = {"alertmanagers": [{"static_configs": [{"targets": [manager.address]}]}]}
    prometheus(monitor, rule_files=[str(DEPLOY / "prometheus/rules.yml")], alerting=alerting)
    monitor.sees("victim", "healthy")
    labels = {
        "alertname": "PhiwatchClientDown",
        "client": "victim",
        "job": "phiwatch",
        "label_team": "web",
        "policy": "default",
        "severity": "critical",
    }

    victim.kill()
    assert notified(inbox, "only", "PhiwatchClientDown", "firing") == labels
    assert len(json.loads(fetch(f"http://{manager.address}/api/v2/alerts"))) == 1

    beat(monitor.grpc, "victim", "--label", "team=web")
    assert notified(inbox, "only", "PhiwatchClientDown", "resolved") == labels


def test_a_mass_failure_inhibits_the_alerts_of_single_clients(alertmanager):
    manager = alertmanager("only")
    add = ["amtool", f"--alertmanager.url=http://{manager.address}", "alert", "add"]
    run(*add, "PhiwatchClientDown", "job=phiwatch", "client=a")
    assert manager.alerts("PhiwatchClientDown")
    run(*add, "PhiwatchMassFailure", "job=phiwatch")
    until("the inhibition", lambda: not manager.alerts("PhiwatchClientDown"))

"""Failures that other clusters have had in the field, on three monitors."""

import time

from clients import Hook, beater
from lab import PEERS, Lab, Results, summary, until
from member import GRPC_PORT, Monitor


class Scene:
    """Three monitors. Two live clients enter by each, and one that is doomed by the first."""

    def __init__(self, lab: Lab) -> None:
        self.lab, self.hook = lab, Hook()
        self.victim, self.witness, _ = lab.form(3, self.hook.config)
        self.living = [beater(lab, f"live-{n}", lab.monitors[n % 3]) for n in range(6)]
        self.doomed = beater(lab, "doomed", self.victim)
        until("the clients", lambda: self.has_learnt(self.witness))

    def has_learnt(self, monitor: Monitor) -> bool:
        learnt = [client for client in monitor.ask("status") if client["samples"] >= 5]
        return len(learnt) == len(self.living) + 1

    def outcome(self) -> dict[str, object]:
        """Waits for the cluster to be whole, and to show by a new death that it judges again."""
        merged = self.lab.settle()
        self.living[0].kill()
        until("a death after the fault", lambda: self.hook.heard("live-0"))
        dead = {"doomed", "live-0"}
        return {
            "whole_again_s": merged,
            "live_clients_accused": sorted((self.lab.accused() | set(self.hook.notices)) - dead),
            "notices_of_the_dead_client": [one.status for one in self.hook.notices["doomed"]],
        }


def freeze(lab: Lab) -> Results:
    """A monitor is frozen, its clients move, and it wakes with stale evidence."""
    scene = Scene(lab)
    scene.victim.freeze()
    scene.doomed.kill()
    time.sleep(lab.options.seconds or 30)
    scene.victim.thaw()
    yield scene.outcome()


def partition(lab: Lab) -> Results:
    """A monitor is cut off from the other two, while clients and the webhook still reach it."""
    scene = Scene(lab)
    lone, began = scene.victim, time.monotonic()
    lone.filter(f"ip saddr {PEERS} drop")
    for other in lab.others(lone):
        other.filter(f"ip saddr {lone.ip} drop")
    scene.doomed.kill()
    isolated = until("isolation", lambda: lone.metric("phiwatch_cluster_isolated"))
    until("the others to give it up", lambda: scene.witness.members()[lone.name] == "dead")
    time.sleep(max(0, began + (lab.options.seconds or 60) - time.monotonic()))
    during: dict[str, object] = {
        "isolated_s": isolated,
        "readyz": [monitor.fetch("/readyz")[0] for monitor in lab.monitors],
        "isolated": [monitor.metric("phiwatch_cluster_isolated") for monitor in lab.monitors],
    }
    for monitor in lab.monitors:
        monitor.filter()
    yield during | scene.outcome()


def closed_port(lab: Lab) -> Results:
    """A monitor gossips, but a firewall keeps the other two from its gRPC port."""
    scene = Scene(lab)
    victim = scene.victim
    victim.filter(f"ip saddr {PEERS} tcp dport {GRPC_PORT} drop")
    scene.doomed.kill()
    during: dict[str, object] = {
        "paged_s": until("the page", lambda: scene.hook.heard("doomed")),
        "says_so_s": until("its word", lambda: victim.metric("phiwatch_cluster_unreachable")),
        "unreachable": [monitor.metric("phiwatch_cluster_unreachable") for monitor in lab.monitors],
    }
    victim.filter()
    yield during | scene.outcome()


def restart(lab: Lab) -> Results:
    """A monitor comes back while it is suspected, or as the first member declares it dead."""
    scene = Scene(lab)
    victim, merges = scene.victim, []
    scene.doomed.kill()
    for trial in range(lab.options.trials):
        victim.kill()
        if trial % 2:
            time.sleep(lab.random.uniform(1, 5))
        else:
            until("its death", lambda: scene.witness.members()[victim.name] == "dead")
        victim.start()
        merges.append(lab.settle())
        back = time.time()
        # Longer than the suspicion of its last run can take to end.
        time.sleep(6)
        relapses = sum(len(one.said("member lost", victim, back)) for one in lab.others(victim))
        yield {"trial": trial, "alive_in_every_view_s": merges[-1], "lost_again": relapses}
    yield {"alive_in_every_view_s": summary(merges)} | scene.outcome()

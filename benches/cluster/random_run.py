"""One random operation after another, while clients die, come back, and are silenced or forgotten.

After each, a webhook and a real Alertmanager must have just the dead clients firing."""

import contextlib
import json
import subprocess
import threading
import time
from collections import Counter

from clients import Alertmanager, Hook, beater
from lab import Lab, Results, until
from operations import MAX_MEMBERS, MIN_MEMBERS, OPERATIONS, partition

CLIENTS = 24

# Longer than any partition here, so that only a member that is gone is written off.
SETTINGS = "write_off_after = '40s'\n"

# How long the receivers get to come right, once the members agree again.
PATIENCE = 45


class Run:
    def __init__(self, lab: Lab) -> None:
        self.lab, self.hook, self.alertmanager = lab, Hook(), Alertmanager(lab)
        config = SETTINGS + self.hook.config + self.alertmanager.config
        lab.form(MIN_MEMBERS, config, spares=MAX_MEMBERS + 1 - MIN_MEMBERS)
        self.living: dict[str, subprocess.Popen[bytes]] = {}
        self.dead: set[str] = set()
        # The ids of the silences, by their clients.
        self.silences: dict[str, str] = {}
        self.forgotten: set[str] = set()

    def start(self, client: str) -> None:
        self.living[client] = beater(self.lab, client, self.lab.random.choice(self.lab.monitors))
        self.dead.discard(client)

    def command(self, *args: str) -> str:
        return self.lab.random.choice(self.lab.monitors).command(*args)

    def fill_up(self) -> None:
        """Starts new clients in place of the forgotten, and waits until all are healthy."""
        while (count := len(self.living) + len(self.dead)) < CLIENTS:
            self.start(f"client-{count + len(self.forgotten)}")

        def are_healthy() -> bool:
            clients = self.lab.monitors[0].ask("status")
            known = (one for one in clients if one["level"] == "healthy" and one["samples"] >= 3)
            return {one["client_id"] for one in known} >= set(self.living)

        until("the clients", are_healthy)

    def tend_the_dead(self) -> list[str]:
        """Lifts the silences, forgets some of the dead, and names those that are to come back."""
        returning = []
        for client in sorted(self.dead):
            fate = self.lab.random.random()
            if client in self.silences:
                self.command("silence", "remove", self.silences.pop(client))
            elif fate < 0.2:
                self.command("forget", client)
                self.dead.remove(client)
                self.forgotten.add(client)
            elif fate < 0.7:
                returning.append(client)
        return returning

    def play_round(self) -> dict[str, object]:
        lab, random, began = self.lab, self.lab.random, time.time()
        self.fill_up()
        doomed = random.sample(sorted(self.living), 3)
        spared = set(self.living) - set(doomed)
        returning = self.tend_the_dead()
        self.silences[doomed[0]] = json.loads(self.command("silence", "add", doomed[0], "--json"))[
            "id"
        ]

        def change_clients() -> None:
            for client in doomed:
                self.living.pop(client).kill()
                self.dead.add(client)
            for client in returning:
                self.start(client)

        operation = random.choice(OPERATIONS)
        change = threading.Timer(random.uniform(0, 6), change_clients)
        change.start()
        time.sleep(3)
        operation(lab)
        change.join()
        lab.settle()
        outcome = self.judge(spared, began)
        if operation is partition:
            outcome["false_pages_in_partitions"] = outcome.pop("false_pages")
        return {"operation": operation.__name__, "members": len(lab.monitors), **outcome}

    def judge(self, spared: set[str], began: float) -> dict[str, list[str]]:
        wanted = self.dead - set(self.silences)
        with contextlib.suppress(TimeoutError):
            until("the truth", lambda: self.firing() == [wanted, wanted], PATIENCE)
        told, alerting = self.firing()
        listed = {one["client_id"] for one in self.lab.monitors[0].ask("status")}
        paged = {
            client
            for client in spared | set(self.silences)
            if any(notice.arrived > began for notice in self.hook.heard(client))
        }
        return {
            "lost_pages": sorted(wanted - (told & alerting)),
            "stuck_alerts": sorted(((told | alerting) - wanted) | (listed & self.forgotten)),
            "false_pages": sorted(paged),
        }

    def firing(self) -> list[set[str]]:
        return [self.hook.firing(), self.alertmanager.firing()]


def run(lab: Lab) -> Results:
    state, end = Run(lab), time.monotonic() + (lab.options.seconds or 1800)
    totals = Counter(lost_pages=0, stuck_alerts=0, false_pages=0, false_pages_in_partitions=0)
    while time.monotonic() < end:
        began = time.strftime("%T", time.gmtime())
        result = state.play_round()
        totals.update({name: len(ids) for name, ids in result.items() if isinstance(ids, list)})
        totals.update(operations=1, deaths=3)
        yield {"began": began} | result
    yield dict(totals)

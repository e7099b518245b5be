"""Real `phiwatch beat` processes on bad links: false alarms while they live, and the time to detect
their ends, beside Akka's model and a lease on the same arrivals."""

import os
import random
import signal
import subprocess
import time
from dataclasses import dataclass, field
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from statistics import mean
from typing import Any

from servers import Monitor, print_table, shell, wait_for
from wire import Wire

STARVED = "Starved CPU"
LINKS = {
    "Steady": Wire(0, 0.001, 0.001),
    "1% loss": Wire(0.01, 0.02, 0.02),
    "5% loss": Wire(0.05, 0.02, 0.02),
    "Delay": Wire(0, 0.05, 0.5),
    STARVED: Wire(0, 0.001, 0.001),
}

# By their interval in seconds, how many clients each link has.
CLIENTS = {1: 30, 10: 90}

# The starved clients have the lowest priority, on a core with this many busy loops.
BUSY_LOOPS = 4

# The clients start within this many seconds, and fail within as many.
SPREAD = 10

# The program is killed, the wrapper is killed, or the wrapper is stopped.
FAILURES = ["crash", "kill", "hang"]

LEASE_INTERVALS = 3
PORT = 7468


@dataclass
class Client:
    id: str
    link: str
    interval: int
    failure: str
    wrapper: subprocess.Popen[bytes] = field(init=False)
    failed: float = field(init=False)

    def start(self, binary: str, namespace: str, address: str, starved_core: int) -> None:
        command = ["nsenter", f"--net=/run/netns/{namespace}"]
        if self.link == STARVED:
            command += ["taskset", "-c", str(starved_core), "nice", "-n19"]
        command += [binary, "beat", self.id, f"--interval={self.interval}s"]
        command += [f"--server={address}:{PORT}", "--", "sleep", "inf"]
        self.wrapper = subprocess.Popen(command, stderr=subprocess.DEVNULL)

    def fail(self) -> None:
        pid = self.wrapper.pid
        program = int(Path(f"/proc/{pid}/task/{pid}/children").read_text())
        self.failed = time.time()
        victim = program if self.failure == "crash" else pid
        os.kill(victim, signal.SIGSTOP if self.failure == "hang" else signal.SIGKILL)


@dataclass
class Outcome:
    """The first of each list is phiwatch's, the second Akka's and the third the lease's."""

    client: Client
    beats: int
    warnings: int
    false_alarms: list[int]
    detection: list[float]


def run(binary: str, seconds: float) -> None:
    own_core, starved_core, *_ = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, {own_core})
    monitor = Monitor(binary, PORT, "", "serve")
    places = {name: wire.lay(number) for number, (name, wire) in enumerate(LINKS.items())}
    clients = [
        Client(f"{places[link][0]}-{interval}-{n}", link, interval, FAILURES[n % len(FAILURES)])
        for link in LINKS
        for interval, count in CLIENTS.items()
        for n in range(count)
    ]
    for client in clients:
        record(monitor, client)
    for _ in range(BUSY_LOOPS):
        subprocess.Popen(["taskset", "-c", str(starved_core), "sh", "-c", "while :; do :; done"])

    chance = random.Random(1)
    for client in chance.sample(clients, len(clients)):
        client.start(binary, *places[client.link], starved_core)
        time.sleep(SPREAD / len(clients))
    time.sleep(seconds)
    for client in chance.sample(clients, len(clients)):
        client.fail()
        time.sleep(SPREAD / len(clients))
    time.sleep(20)
    wait_for("every death", lambda: all(one["severity"] >= 2 for one in monitor.ask("status")))
    report([judge(monitor, client) for client in clients])


def record(monitor: Monitor, client: Client) -> None:
    trace = Path(f"{client.id}.csv")
    with trace.open("w") as out:
        command = [monitor.binary, "record", client.id, monitor.server]
        subprocess.Popen(command, stdout=out, stderr=subprocess.DEVNULL)
    wait_for("a recording to begin", trace.read_text)


def judge(monitor: Monitor, client: Client) -> Outcome:
    def when(text: str) -> float:
        return datetime.fromisoformat(text).timestamp()

    def entries(level: str) -> list[float]:
        return [when(one["time"]) for one in history if one["to_level"] == level]

    history: list[Any] = monitor.ask(f"history {client.id} --limit=100000")
    flags = f"--model=akka --phi=8 --interval={client.interval}s --deadlines"
    lines = shell(f"{monitor.binary} replay {client.id}.csv {flags}").splitlines()[1:]
    beats = [[int(cell) / 1e6 for cell in line.split(",")[1:]] for line in lines]
    gaps = [(later - arrival, akka) for (arrival, akka), (later, _) in pairwise(beats)]
    lease = LEASE_INTERVALS * client.interval
    waited = client.failed - when(monitor.ask(f"status {client.id}")["last_beat_time"])
    return Outcome(
        client,
        beats=len(beats),
        warnings=sum(entered < client.failed for entered in entries("warning")),
        false_alarms=[
            sum(entered < client.failed for entered in entries("critical")),
            sum(gap > akka for gap, akka in gaps),
            sum(gap > lease for gap, _ in gaps),
        ],
        detection=[entries("critical")[-1] - client.failed, beats[-1][1] - waited, lease - waited],
    )


def report(outcomes: list[Outcome]) -> None:
    times, alarms = [], []
    for interval in CLIENTS:
        for link in LINKS:
            own = [o for o in outcomes if (o.client.link, o.client.interval) == (link, interval)]
            found = [[o.detection[0] for o in own if o.client.failure == f] for f in FAILURES]
            found += [[o.detection[rival] for o in own] for rival in (1, 2)]
            cells = [f"{mean(one):.2f} ({max(one):.1f})" for one in found]
            times.append([f"{interval} s", link, *cells])
            counts = [sum(o.beats for o in own), sum(o.warnings for o in own)]
            counts += [sum(o.false_alarms[judge] for o in own) for judge in range(3)]
            alarms.append([f"{interval} s", link, *(f"{count:,}" for count in counts)])
    print_table(["Interval", "Link", "Crash", "Kill", "Hang", "Akka", "Lease"], times)
    print_table(["Interval", "Link", "Beats", "`warning`", "`critical`", "Akka", "Lease"], alarms)

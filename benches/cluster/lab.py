"""A network of monitors: each has a namespace, on a bridge in the namespace of the clients."""

import base64
import os
import random
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from member import GOSSIP_PORT, GRPC_PORT, Monitor, shell

Results = Iterator[dict[str, object]]

OWN_IP = "10.77.0.254"
PEERS = "10.77.0.0/25"


@dataclass
class Options:
    experiment: str
    only: list[str]
    binary: Path
    crowd: Path
    clients: int
    members: int | None
    seconds: float | None
    trials: int
    seed: int
    lifeguard: bool
    freeze: bool
    config: str
    logs: Path | None


def until(what: str, is_so: Callable[[], object], seconds: float = 90) -> float:
    """Waits for something, and gives the time that it took. No answer counts as no."""
    began = time.monotonic()
    while time.monotonic() < began + seconds:
        try:
            if is_so():
                return round(time.monotonic() - began, 1)
        except (OSError, subprocess.SubprocessError):
            pass
        time.sleep(0.2)
    raise TimeoutError(f"gave up waiting for {what}")


def summary(values: Sequence[float]) -> dict[str, float]:
    if not values:
        return {"n": 0}
    figures = {"min": min(values), "mean": statistics.mean(values), "max": max(values)}
    return {"n": len(values)} | {name: round(value, 2) for name, value in figures.items()}


class Lab:
    def __init__(self, options: Options, folder: Path) -> None:
        self.options, self.folder = options, folder.resolve()
        self.random = random.Random(options.seed)
        self.monitors: list[Monitor] = []
        # Namespaces in which no monitor runs.
        self.spares: list[Monitor] = []
        self.folder.mkdir(parents=True, exist_ok=True)
        shell("mount -t tmpfs tmpfs /run")
        shell("ip link set lo up")
        shell("ip link add name lan up type bridge")
        shell(f"ip address add {OWN_IP}/24 dev lan")

    def form(self, size: int, config: str = "", spares: int = 0) -> list[Monitor]:
        """Starts a new cluster in place of the last, and waits until its members agree."""
        self.clear()
        folder = Path(tempfile.mkdtemp(prefix=f"{self.options.experiment}-", dir=self.folder))
        (folder / "key").write_bytes(base64.b64encode(os.urandom(32)))
        seeds = [f"10.77.0.{n + 1}:{GOSSIP_PORT}" for n in range(min(size, 3) + spares)]
        (folder / "phiwatch.toml").write_text(
            f"[cluster]\nkey_file = 'key'\njoin = {seeds}\n"
            f"lifeguard = {str(self.options.lifeguard).lower()}\n{config}\n{self.options.config}"
        )
        for n in range(1, size + spares + 1):
            monitor = Monitor(f"m{n}", f"10.77.0.{n}", folder, self.options.binary.resolve())
            shell(f"ip netns add m{n}")
            shell(f"ip link add name m{n} up master lan type veth peer name eth0 netns m{n}")
            shell(f"ip -n m{n} address add {monitor.ip}/24 dev eth0")
            shell(f"ip -n m{n} link set eth0 up")
            shell(f"ip -n m{n} link set lo up")
            if n > size:
                self.spares.append(monitor)
                continue
            self.monitors.append(monitor)
            monitor.start()
            until("a monitor to start", monitor.is_ready)
        self.settle()
        return self.monitors

    def settle(self) -> float:
        """Waits until each monitor is ready, and has all as live members and no others."""
        whole = {monitor.name: "alive" for monitor in self.monitors}
        gone = {(spare.name, "dead") for spare in self.spares}

        def agrees(monitor: Monitor) -> bool:
            return monitor.is_ready() and dict(monitor.members().items() - gone) == whole

        return until("the members to agree", lambda: all(map(agrees, self.monitors)))

    def others(self, monitor: Monitor) -> list[Monitor]:
        return [other for other in self.monitors if other is not monitor]

    def busiest(self) -> Monitor:
        """The monitor to which clients have the most connections."""
        ends = shell("ss --no-header --numeric --tcp state established").split()
        return max(self.monitors, key=lambda one: ends.count(f"{one.ip}:{GRPC_PORT}"))

    def accused(self) -> set[str]:
        """The clients that any monitor's history shows to have reached critical."""
        histories = (one.ask("history", "--limit=1000000") for one in self.monitors)
        changes = (change for history in histories for change in history)
        return {one["client_id"] for one in changes if one["to_level"] in ("critical", "dead")}

    def clear(self) -> None:
        for monitor in self.monitors:
            monitor.kill()
        while self.monitors or self.spares:
            monitor = (self.monitors or self.spares).pop()
            shell(f"ip link delete {monitor.namespace}")
            shell(f"ip netns delete {monitor.namespace}")

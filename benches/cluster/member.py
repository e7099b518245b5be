"""One monitor in a network namespace: its process, its packet filter and what it reports."""

import http.client
import json
import os
import signal
import subprocess
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

GRPC_PORT, HTTP_PORT, GOSSIP_PORT = 7468, 7469, 7470


def shell(words: str, *more: str) -> str:
    command = [*words.split(), *more]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout


def timestamp(text: str) -> float:
    return datetime.fromisoformat(text).timestamp()


@dataclass
class Line:
    """A line of a monitor's log."""

    time: float
    message: str
    member: str | None


@dataclass(eq=False)
class Monitor:
    namespace: str
    ip: str
    folder: Path
    binary: Path
    process: subprocess.Popen[bytes] = field(init=False)

    @property
    def data(self) -> Path:
        return self.folder / self.namespace

    @property
    def name(self) -> str:
        return f"{self.ip}:{GOSSIP_PORT}"

    @property
    def server(self) -> str:
        return f"http://{self.ip}:{GRPC_PORT}"

    def start(self) -> None:
        command = [
            *("ip", "netns", "exec", self.namespace, str(self.binary), "serve", "--insecure"),
            *("--config=phiwatch.toml", f"--data-dir={self.namespace}"),
            *("--log-format=json", "--log-level=info,memberlist=info"),
            f"--grpc-listen={self.ip}:{GRPC_PORT}",
            f"--http-listen={self.ip}:{HTTP_PORT}",
            f"--cluster-listen={self.name}",
        ]
        with (self.folder / f"{self.namespace}.log").open("ab") as log:
            self.process = subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log)

    def kill(self, how: signal.Signals = signal.SIGKILL) -> None:
        self.process.send_signal(how)
        self.process.wait(30)

    def reload(self) -> None:
        self.process.send_signal(signal.SIGHUP)

    def freeze(self) -> None:
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self) -> None:
        self.process.send_signal(signal.SIGCONT)

    def hold_packets(self) -> None:
        """Keeps its packets waiting in both directions, while its timers run on."""
        self.shape("rate 8bit burst 1600")

    def release_packets(self) -> None:
        self.shape("rate 10gbit burst 10m")

    def shape(self, bucket: str) -> None:
        for tc, device in ("tc", self.namespace), (f"tc -n {self.namespace}", "eth0"):
            shell(f"{tc} qdisc replace dev {device} root handle 1: tbf {bucket} limit 10m")

    def filter(self, rules: str = "") -> None:
        """Replaces the nftables rules for the packets that come to it."""
        chain = f"chain input {{ type filter hook input priority 0; {rules}\n}}"
        self.nft(f"flush ruleset; table ip lab {{ {chain}\n}}")

    def nft(self, *args: str) -> str:
        return shell(f"ip netns exec {self.namespace} nft", *args)

    def fetch(self, path: str) -> tuple[int, str]:
        connection = http.client.HTTPConnection(self.ip, HTTP_PORT, timeout=5)
        try:
            connection.request("GET", path)
            response = connection.getresponse()
            return response.status, response.read().decode()
        finally:
            connection.close()

    def is_ready(self) -> bool:
        return self.fetch("/readyz")[0] == 200

    def metric(self, name: str) -> float:
        """The sum of a metric's series."""
        series = (line.rpartition(" ") for line in self.fetch("/metrics")[1].splitlines())
        return sum(float(value) for key, _, value in series if key.partition("{")[0] == name)

    def command(self, *args: str) -> str:
        command = [str(self.binary), *args, "--server", self.server]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout

    def ask(self, *args: str) -> Any:
        return json.loads(self.command(*args, "--json"))

    def members(self) -> dict[str, str]:
        """By name, the states of its members: more than one if it lists a name twice."""
        states: dict[str, str] = {}
        for member in self.ask("members"):
            states[member["name"]] = states.get(member["name"], "") + member["state"]
        return states

    def log(self, since: float) -> list[Line]:
        lines = []
        for text in (self.folder / f"{self.namespace}.log").read_text().split("\n")[:-1]:
            entry = json.loads(text)
            fields = entry.get("fields", entry)
            time = timestamp(entry["timestamp"])
            lines.append(Line(time, fields["message"], fields.get("member")))
        return [line for line in lines if line.time >= since]

    def said(self, message: str, of: "Monitor", since: float) -> list[float]:
        """When it logged `message` about the member `of`."""
        lines = self.log(since)
        return [one.time for one in lines if (one.message, one.member) == (message, of.name)]

    def cpu_seconds(self) -> float:
        stat = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(stat[11]) + int(stat[12])) / os.sysconf("SC_CLK_TCK")

    def resident_bytes(self) -> int:
        pages = Path(f"/proc/{self.process.pid}/statm").read_text().split()[1]
        return int(pages) * os.sysconf("SC_PAGE_SIZE")

"""What stands outside the cluster: the clients, and the receivers of its actions."""

import http.client
import json
import shutil
import subprocess
import threading
import time
from collections import defaultdict
from contextlib import closing
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from lab import OWN_IP, Lab, until
from member import Monitor

# Every count of monitors that the sizing uses gets an equal share of the relays.
RELAYS = 18


class Crowd:
    """Clients that beat each second: 3% on streams of their own, and the rest through relays."""

    def __init__(self, lab: Lab) -> None:
        plain = lab.options.clients * 3 // 100
        relayed = lab.options.clients - plain
        self.random = lab.random
        self.living = {
            "plain": [f"plain-{n}" for n in range(plain)],
            "relayed": [f"relayed-{n}" for n in range(relayed)],
        }
        sizes = map(str, (relayed, RELAYS, plain))
        command = [str(lab.options.crowd), *sizes, *(one.server for one in lab.monitors)]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, text=True)

    def kill(self, kind: str, count: int) -> list[str]:
        living = self.living[kind]
        count = min(count, len(living))
        doomed = [living.pop(self.random.randrange(len(living))) for _ in range(count)]
        print(*doomed, sep="\n", file=self.process.stdin, flush=True)
        return doomed

    def end(self) -> None:
        self.process.communicate()


def beater(lab: Lab, client_id: str, first: Monitor) -> subprocess.Popen[bytes]:
    """A `phiwatch beat` that enters by `first`, and can fail over to the others."""
    servers = [f"--server={one.server}" for one in (first, *lab.others(first), *lab.spares)]
    command = [str(lab.options.binary), "beat", client_id, *servers]
    return subprocess.Popen(command, stderr=subprocess.DEVNULL)


@dataclass
class Notice:
    id: str
    status: str
    arrived: float


class Hook:
    """Takes the notices of an action on the level critical."""

    def __init__(self) -> None:
        self.notices: defaultdict[str, list[Notice]] = defaultdict(list)
        self.events: list[str] = []
        notices, events = self.notices, self.events

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self) -> None:
                body = json.loads(self.rfile.read(int(self.headers["content-length"])))
                for one in body["transitions"]:
                    notices[one["client_id"]].append(Notice(one["id"], one["status"], time.time()))
                events.extend(one["kind"] for one in body["events"] if one["status"] == "firing")
                self.send_response(204)
                self.end_headers()

            def log_message(self, format: str, *args: object) -> None:
                pass

        server = ThreadingHTTPServer((OWN_IP, 0), Handler)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://{OWN_IP}:{server.server_port}/"
        self.config = f"[[action]]\nlevels = ['critical']\nwebhook = {{ url = '{url}' }}\n"

    def heard(self, client_id: str, status: str = "firing") -> list[Notice]:
        return [one for one in self.notices.get(client_id, []) if one.status == status]

    def firing(self) -> set[str]:
        """The clients of which it last heard that they are down."""
        last = {client: notices[-1:] for client, notices in list(self.notices.items())}
        return {client for client, one in last.items() if one and one[0].status == "firing"}


class Alertmanager:
    """A real one, which takes the alerts of an action on the level critical."""

    PORT = 9093

    def __init__(self, lab: Lab) -> None:
        settings = lab.folder / "alertmanager.yml"
        settings.write_text("{route: {receiver: nobody}, receivers: [{name: nobody}]}")
        command = [
            shutil.which("alertmanager") or "prometheus-alertmanager",
            f"--config.file={settings}",
            f"--storage.path={lab.folder / 'alertmanager'}",
            f"--web.listen-address={OWN_IP}:{self.PORT}",
            "--cluster.listen-address=",
        ]
        self.process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        url = f"http://{OWN_IP}:{self.PORT}"
        self.config = f"[[action]]\nlevels = ['critical']\nalertmanager.urls = ['{url}']\n"
        until("Alertmanager", lambda: self.firing() == set())

    def firing(self) -> set[str]:
        with closing(http.client.HTTPConnection(OWN_IP, self.PORT, timeout=5)) as connection:
            connection.request("GET", "/api/v2/alerts")
            labels = [alert["labels"] for alert in json.load(connection.getresponse())]
        return {one["client"] for one in labels if one["alertname"] == "PhiwatchClient"}

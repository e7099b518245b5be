"""The time from a wrapped program's exit until a webhook has the page, on loopback."""

import base64
import json
import os
import queue
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from statistics import quantiles

from servers import Monitor, print_table, wait_for

PAGES: queue.Queue[tuple[str, float]] = queue.Queue()


class Hook(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        arrived = time.monotonic()
        for notice in json.loads(self.rfile.read(int(self.headers["content-length"])))[
            "transitions"
        ]:
            PAGES.put((notice["client_id"], arrived))
        self.send_response(204)
        self.end_headers()

    def log_message(self, format: str, *args: object) -> None:
        pass


def run(binary: str, trials: int) -> None:
    hook = ThreadingHTTPServer(("127.0.0.1", 0), Hook)
    threading.Thread(target=hook.serve_forever, daemon=True).start()
    # Every client here fails, which the brake would take for one mass failure.
    config = "brake.enabled = false\n[[action]]\nlevels = ['critical']\n"
    config += f"webhook.url = 'http://127.0.0.1:{hook.server_port}/'\n"

    lone = Monitor(binary, 7000, config, "serve")
    relay = Monitor(binary, 7010, "", "relay", lone.server, "--name=relay")
    rows = [
        ["One monitor", *measure(lone, "direct", trials)],
        ["Through a relay", *measure(relay, "relayed", trials)],
        ["A cluster of three", *measure(form_cluster(binary, config), "clustered", trials)],
    ]
    print_table(["Way", "Median", "p99", "Longest"], rows)


def form_cluster(binary: str, config: str) -> Monitor:
    Path("key").write_bytes(base64.b64encode(os.urandom(32)))
    flags = ["serve", "--cluster-key-file=key", "--join=127.0.0.1:7022"]
    first, *_ = (
        Monitor(binary, port, config, *flags, f"--cluster-listen=127.0.0.1:{port + 2}")
        for port in (7020, 7030, 7040)
    )
    wait_for("the members", lambda: [one["state"] for one in first.ask("members")] == ["alive"] * 3)
    time.sleep(3)
    return first


def measure(entry: Monitor, prefix: str, trials: int) -> list[str]:
    times = [crash(entry, f"{prefix}-{trial}") for trial in range(trials)]
    cuts = quantiles(times, n=100, method="inclusive")
    return [f"{seconds * 1000:.0f} ms" for seconds in (cuts[49], cuts[98], max(times))]


def crash(entry: Monitor, client: str) -> float:
    command = [entry.binary, "beat", client, entry.server, "--", "sh", "-c", "read word; exit 3"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as wrapper:
        assert wrapper.stdin and wrapper.stderr
        assert b"beats are being heard" in wrapper.stderr.readline()
        time.sleep(0.05)
        exited = time.monotonic()
        wrapper.stdin.close()
        paged, arrived = PAGES.get(timeout=30)
        assert paged == client, f"{paged} was paged for, and not {client}"
        wrapper.wait()
    return arrived - exited

"""A monitor or a relay in the sandbox, and what the experiments share."""

import json
import subprocess
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any


def shell(words: str) -> str:
    return subprocess.run(words.split(), stdout=subprocess.PIPE, text=True, check=True).stdout


def wait_for(what: str, is_so: Callable[[], object]) -> None:
    deadline = time.monotonic() + 60
    while not is_so():
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {what}")
        time.sleep(0.05)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for cells in header, ["---"] * len(header), *rows:
        print("|", " | ".join(map(str, cells)), "|")
    print(flush=True)


class Monitor:
    """It takes beats on `port` of every address, and uses the next two ports as well."""

    def __init__(self, binary: str, port: int, config: str, *command: str) -> None:
        self.binary, self.port = binary, port
        self.server = f"--server=127.0.0.1:{port}"
        Path(f"{port}.toml").write_text(config)
        flags = [f"--config={port}.toml", "--insecure", f"--grpc-listen=0.0.0.0:{port}"]
        flags += [f"--http-listen=127.0.0.1:{port + 1}"]
        flags += [f"--data-dir={port}"] if command[0] == "serve" else []
        log = Path(f"{port}.log")
        with log.open("w") as out:
            subprocess.Popen([binary, *command, *flags], stderr=out)
        wait_for("a monitor to start", lambda: "listening" in log.read_text())

    def ask(self, words: str) -> Any:
        return json.loads(shell(f"{self.binary} {words} --json {self.server}"))

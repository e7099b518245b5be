"""Fixtures that start real processes, and end them with the test."""

import base64
import json
import os
import subprocess
import tempfile
from pathlib import Path

import pytest
import yaml
from harness import (
    BINARY,
    DEPLOY,
    QUICK,
    Alertmanager,
    Monitor,
    Prometheus,
    fetch,
    free_address,
    run,
    until,
)
from inbox import Inbox


@pytest.fixture
def spawn(tmp_path):
    started = []

    def start(*command, **options):
        started.append(subprocess.Popen(command, **{"cwd": tmp_path, **options}))
        return started[-1]

    yield start
    for process in reversed(started):
        process.terminate()
        try:
            process.wait(10)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


@pytest.fixture
def serve(spawn, tmp_path):
    def start(config=QUICK, *flags):
        folder, grpc, http = Path(tempfile.mkdtemp(dir=tmp_path)), free_address(), free_address()
        (folder / "phiwatch.toml").write_text(config)
        listen = ["--grpc-listen", grpc, "--http-listen", http]
        process = spawn(BINARY, "serve", "--config", "phiwatch.toml", *listen, *flags, cwd=folder)
        until("the monitor", lambda: fetch(f"http://{http}/readyz"))
        return Monitor(grpc, http, process)

    return start


@pytest.fixture
def relay(spawn):
    def start(monitor):
        grpc, http = free_address(), free_address()
        listen = ["--grpc-listen", grpc, "--http-listen", http]
        process = spawn(BINARY, "relay", "--name", "rack", "--server", monitor.grpc, *listen)
        until("the relay", lambda: fetch(f"http://{http}/readyz"))
        return Monitor(grpc, http, process)

    return start


@pytest.fixture
def beat(spawn):
    def start(server, client_id, *flags):
        return spawn(BINARY, "beat", client_id, "--server", server, "--interval", "200ms", *flags)

    return start


@pytest.fixture
def prometheus(spawn, tmp_path):
    def start(*monitors, **more):
        targets = [monitor.http for monitor in monitors]
        job = {"job_name": "phiwatch", "static_configs": [{"targets": targets}]}
        timing = {"scrape_interval": "1s", "evaluation_interval": "1s"}
        config = {"global": timing, "scrape_configs": [job], **more}
        (tmp_path / "prometheus.yml").write_text(json.dumps(config))
        server = Prometheus(free_address())
        spawn(
            "prometheus",
            "--config.file=prometheus.yml",
            "--storage.tsdb.path=tsdb",
            "--rules.alert.resend-delay=1s",
            f"--web.listen-address={server.address}",
        )
        until("the first scrape", lambda: server.query('up{job="phiwatch"} == 1'))
        return server

    return start


@pytest.fixture
def inbox():
    with Inbox() as server:
        yield server


@pytest.fixture
def alertmanager(spawn, tmp_path, inbox):
    """Runs on the shipped config, made quicker, and notifies `inbox` at the path `name`."""

    def start(name):
        config = yaml.safe_load((DEPLOY / "prometheus/alertmanager.yml").read_text())
        config["route"] |= {"group_wait": "0s", "group_interval": "1s"}
        config["receivers"][0]["webhook_configs"] = [{"url": inbox.url(name)}]
        (tmp_path / f"{name}.yml").write_text(json.dumps(config))
        server = Alertmanager(free_address())
        spawn(
            "prometheus-alertmanager",
            f"--config.file={name}.yml",
            f"--storage.path={name}",
            "--cluster.listen-address=",
            f"--web.listen-address={server.address}",
        )
        until("Alertmanager", lambda: fetch(f"http://{server.address}/-/ready"))
        return server

    return start


@pytest.fixture
def secret(tmp_path):
    """A file that will do as a token, a webhook's secret or a cluster's key."""
    path = tmp_path / "secret"
    path.write_bytes(base64.b64encode(os.urandom(32)))
    return path


@pytest.fixture
def certificate(tmp_path):
    """A self-signed certificate for the loopback address. Its key is beside it, as `.key`."""
    command = """
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -subj /CN=phiwatch
    -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:false
    -keyout phiwatch.key -out phiwatch.crt
    """
    run(*command.split(), cwd=tmp_path)
    return tmp_path / "phiwatch.crt"

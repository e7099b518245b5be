"""The released variables that belong to no flag: those that are read, and those passed on."""

import os
import pty
import shutil
import subprocess

import pytest
from harness import BINARY, QUICK, fetch, free_address, until
from released import assert_kept, promised


def test_each_variable_that_is_read_has_a_test_here():
    assert {name for [name] in promised("environment")} == {
        "NO_COLOR",
        "SSL_CERT_DIR",
        "SSL_CERT_FILE",
    }


def test_no_color_is_still_read(serve, beat):
    monitor = serve('[[level]]\nname = "dead"\nsilence = "50ms"\n')
    beat(monitor.grpc, "a", "--", "false")
    monitor.sees("a", "dead")

    def is_coloured(**variables):
        screen, terminal = pty.openpty()
        with open(screen, "rb", buffering=0) as output:
            command = [BINARY, "status", "--server", monitor.grpc]
            subprocess.run(command, stdout=terminal, env=variables, check=True, timeout=60)
            os.close(terminal)
            shown = b""
            while b"dead" not in shown:
                shown += output.read(4096)
        return b"\x1b[" in shown

    assert is_coloured()
    assert not is_coloured(NO_COLOR="1"), "the released variable NO_COLOR has gone"


@pytest.mark.parametrize("variable", ["SSL_CERT_DIR", "SSL_CERT_FILE"])
def test_the_trusted_authorities_can_still_be_named(variable, spawn, certificate, tmp_path):
    address = free_address()
    listen = ["--grpc-listen", address, "--http-listen", free_address()]
    tls = ["--tls-cert", certificate, "--tls-key", certificate.with_suffix(".key")]
    spawn(BINARY, "serve", "--ephemeral", *listen, *tls)
    folder = tmp_path / "authorities"
    folder.mkdir()
    places = {"SSL_CERT_DIR": folder, "SSL_CERT_FILE": shutil.copy(certificate, folder)}

    def connects(*flags, **variables):
        command = [BINARY, "status", "--server", f"https://{address}", *flags]
        return subprocess.run(command, env=variables, timeout=60).returncode == 0

    until("the monitor", lambda: connects("--ca-file", certificate))
    assert not connects()
    assert connects(**{variable: places[variable]}), f"the released variable {variable} has gone"


def recording_action(path):
    """An action that leaves its environment in a file, which is whole once it is there."""
    script = f"env >{path}.$$ && mv {path}.$$ {path}"
    return f'[[action]]\nlevels = ["warning"]\ncommand = {{ run = ["sh", "-c", "{script}"] }}\n'


def assert_variables_kept(notice, path):
    lines = until(f"the action for the {notice}", path.read_text).splitlines()
    names = {line.partition("=")[0] for line in lines}
    entries = promised("action-variable", notice)
    assert_kept(f"variables of an action's {notice}", entries, lambda name: name in names)


def test_no_variable_of_a_transition_has_gone(serve, beat, tmp_path):
    monitor = serve(QUICK + recording_action(tmp_path / "variables"))
    victim = beat(monitor.grpc, "a", "--label", "zone=eu")
    monitor.sees("a", "healthy")
    victim.kill()
    assert_variables_kept("transition", tmp_path / "variables")


def test_no_variable_of_an_event_has_gone(serve, relay, tmp_path):
    victim = relay(serve(recording_action(tmp_path / "variables") + "events = true\n"))
    metrics = f"http://{victim.http}/metrics"
    until("the relay's first batch", lambda: "phiwatch_relay_connected 1" in fetch(metrics))
    victim.process.kill()
    assert_variables_kept("event", tmp_path / "variables")

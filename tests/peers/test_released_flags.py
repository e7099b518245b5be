"""The released subcommands and flags, with their values and variables.

Each is tried and not looked up in the help, so a hidden alias counts. `--help` comes last, which
lets the parser judge all that is before it and keeps the command from running.
"""

import functools
import re
import subprocess

from harness import BINARY
from released import assert_kept, promised


@functools.cache
def parse(_phiwatch, *words):
    # The subcommand `help` takes no flags.
    stop = [] if "help" in words else ["--help"]
    return subprocess.run([BINARY, *words, *stop], capture_output=True, text=True, timeout=60)


def is_accepted(*words):
    return parse(*words).returncode == 0


def test_no_subcommand_has_gone():
    assert not is_accepted("phiwatch", "silence", "made-up")
    assert_kept("subcommands", promised("command"), is_accepted)


def test_no_switch_has_gone():
    assert not is_accepted("phiwatch", "serve", "--made-up")
    assert_kept("switches", promised("switch"), is_accepted)


def test_no_flag_has_gone():
    def wants_a_value(*words):
        return "a value is required" in parse(*words).stderr

    assert_kept("flags", promised("flag"), wants_a_value)


def test_no_value_of_a_flag_has_gone():
    assert not is_accepted("phiwatch", "replay", "--model", "made-up")
    assert_kept("values", promised("flag-value"), is_accepted)


def test_no_log_level_has_gone(serve):
    """The parser takes any text for a level, so here the command has to run."""
    monitor = serve()

    def runs(level):
        command = [BINARY, "beat", level, "--server", monitor.grpc, "--log-level", level]
        return subprocess.run([*command, "--", "true"], timeout=60).returncode == 0

    assert not runs("made-up")
    assert_kept("log levels", promised("log-level"), runs)


def test_no_variable_of_a_flag_has_gone():
    def is_in_the_help(*words):
        *command, variable = words
        return re.search(rf"\[env:\s+{variable}=", parse(*command).stdout)

    assert_kept("variables", promised("flag-variable"), is_in_the_help)

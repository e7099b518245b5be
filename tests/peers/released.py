"""What the releases promise: releases/VERSION.txt lists it, one sorted line for each thing.

A line is a kind and then some words. All lists are checked, so a later one needs only its commit
and what it adds. A line is never taken out.
"""

from pathlib import Path

RELEASES = Path(__file__).parent / "releases"

KINDS = {
    "action-variable": "transition or event, and a variable that a command action gets for it",
    "command": "a subcommand",
    "commit": "the released commit, against which .ci/check-protos compares the protos",
    "config-key": "a key of the config file, which a releases/VERSION.toml must use",
    "config-value": "a key, and one of the choices that it takes, in TOML",
    "environment": "a variable that is read although no flag has it",
    "flag": "a command, and a flag that takes a value",
    "flag-value": "a command, a flag if the value needs one, and one of the choices",
    "flag-variable": "a command, and the variable of one of its flags",
    "grpc": "a method",
    "http": "a path that answers GET",
    "log-level": "a value of --log-level",
    "metric": "monitor, relay or cluster, and then a name, a type and the names of labels",
    "switch": "a command, and a flag that takes no value",
}


def lists():
    """The lines of each release's list."""
    return {path.name: path.read_text("utf-8").splitlines() for path in RELEASES.glob("*.txt")}


def promised(*start):
    """The remaining words of each line that begins with the words `start`."""
    entries = [line.split() for lines in lists().values() for line in lines]
    found = [words[len(start) :] for words in entries if tuple(words[: len(start)]) == start]
    assert found, f"no release lists any {' '.join(start)}"
    return found


def assert_kept(what, entries, is_there):
    """Fails, naming each one, if `is_there` denies any of the entries."""
    __tracebackhide__ = True
    gone = [" ".join(words) for words in entries if not is_there(*words)]
    assert not gone, f"released {what} have gone:\n" + "\n".join(gone)

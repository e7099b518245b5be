"""Runs one of the cluster's experiments, and prints each result as a line of JSON. It needs Linux,
util-linux, iproute2 and nftables. docs/cluster-experiments.md has the methods."""

import argparse
import json
import os
import sys
import tempfile
from pathlib import Path

import cases
import faults
import gossip
import random_run
import sizing
from lab import Lab, Options

EXPERIMENTS = {
    "freeze": cases.freeze,
    "partition": cases.partition,
    "restart": cases.restart,
    "closed-port": cases.closed_port,
    "faults": faults.run,
    "random": random_run.run,
    "sizing": sizing.run,
    "lifeguard": gossip.lifeguard,
    "swim": gossip.swim,
}

# Every process, namespace and rule that an experiment makes ends with this sandbox.
SANDBOX = ["unshare", "--map-root-user", "--net", "--mount-proc", "--pid", "--kill-child"]


def parse() -> Options:
    target = Path(__file__).resolve().parents[2] / "target"
    parser = argparse.ArgumentParser(prog="python3 benches/cluster", description=__doc__)
    add = parser.add_argument
    add("experiment", choices=EXPERIMENTS)
    add("only", nargs="*", metavar="FAULT", help="for faults: run only these")
    add("--binary", type=Path, default=target / "release/phiwatch")
    add("--crowd", type=Path, default=target / "debug/examples/crowd")
    add("--clients", type=int, default=10_000, help="for faults and sizing")
    add("--members", type=int, help="how many monitors, if not the experiment's usual number")
    add("--seconds", type=float, help="how long a fault or a measurement lasts")
    add("--trials", type=int, default=10, help="for restart and swim")
    add("--seed", type=int, default=1, help="for the choice of victims, bursts and operations")
    add("--no-lifeguard", dest="lifeguard", action="store_false")
    add("--freeze", action="store_true", help="for lifeguard: stop processes, and not packets")
    add("--config", default="", metavar="TOML", help="more settings for each monitor")
    add("--logs", type=Path, metavar="DIR", help="keep the monitors' folders under this one")
    options = Options(**vars(parser.parse_args()))
    if unknown := set(options.only) - set(faults.FAULTS):
        parser.error(f"no such fault: {min(unknown)}; choose from {', '.join(faults.FAULTS)}")
    if not options.binary.is_file():
        parser.error(f"{options.binary} is missing: run cargo build --release, or give --binary")
    if options.experiment in ("faults", "sizing") and not options.crowd.is_file():
        parser.error(f"{options.crowd} is missing: run cargo build --example crowd")
    return options


def main() -> None:
    options = parse()
    if os.getpid() != 1 or "PHIWATCH_SANDBOX" not in os.environ:
        env = os.environ | {"PHIWATCH_SANDBOX": "1", "PATH": os.environ["PATH"] + ":/usr/sbin"}
        os.execvpe(SANDBOX[0], [*SANDBOX, sys.executable, *sys.argv], env)
    with tempfile.TemporaryDirectory() as scratch:
        lab = Lab(options, options.logs or Path(scratch))
        try:
            for result in EXPERIMENTS[options.experiment](lab):
                print(json.dumps(result), flush=True)
        finally:
            lab.clear()


main()

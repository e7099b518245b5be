"""Measures how soon failures are detected, and prints a table in Markdown. It needs Linux,
util-linux, iproute2 and two cores. docs/accuracy.md has the methods."""

import argparse
import os
import sys
import tempfile
from pathlib import Path

import links
import pages
from servers import shell

# Every process and namespace that an experiment makes ends with this sandbox.
SANDBOX = ["unshare", "--map-root-user", "--net", "--mount-proc", "--pid", "--kill-child"]


def main() -> None:
    release = Path(__file__).resolve().parents[2] / "target/release/phiwatch"
    parser = argparse.ArgumentParser(prog="python3 benches/detection", description=__doc__)
    parser.add_argument("experiment", choices=["links", "pages"])
    parser.add_argument("--binary", type=Path, default=release)
    parser.add_argument("--seconds", type=float, default=600, help="for links: how long all live")
    parser.add_argument("--trials", type=int, default=500, help="for pages")
    args = parser.parse_args()
    if not args.binary.is_file():
        parser.error(f"{args.binary} is missing: run cargo build --release, or give --binary")
    if os.getpid() != 1:
        os.environ["PATH"] += ":/usr/sbin"
        os.execvp(SANDBOX[0], [*SANDBOX, sys.executable, *sys.argv])

    shell("mount -t tmpfs tmpfs /run")
    shell("ip link set lo up")
    binary = str(args.binary.resolve())
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        os.chdir(folder)
        if args.experiment == "links":
            links.run(binary, args.seconds)
        else:
            pages.run(binary, args.trials)


main()

"""What operators do to a cluster, and what befalls one. Each leaves three to five members."""

import shutil
import signal
import time
from collections.abc import Callable

from lab import PEERS, Lab
from member import GRPC_PORT, Monitor

MIN_MEMBERS, MAX_MEMBERS = 3, 5


def pause(lab: Lab, longest: float) -> None:
    time.sleep(lab.random.uniform(0, longest))


def stop(lab: Lab, monitor: Monitor) -> None:
    monitor.kill(lab.random.choice([signal.SIGKILL, signal.SIGTERM]))


def restart(lab: Lab) -> None:
    victim = lab.random.choice(lab.monitors)
    stop(lab, victim)
    pause(lab, 15)
    victim.start()


def freeze(lab: Lab) -> None:
    victim = lab.random.choice(lab.monitors)
    victim.freeze()
    pause(lab, 15)
    victim.thaw()


def crash_all(lab: Lab) -> None:
    for monitor in lab.monitors:
        monitor.kill()
    for monitor in lab.monitors:
        pause(lab, 1.5)
        monitor.start()


def roll_restart(lab: Lab) -> None:
    for monitor in lab.monitors:
        monitor.kill(signal.SIGTERM)
        monitor.start()
        lab.settle()


def roll_config(lab: Lab) -> None:
    """Adds an action, or removes it again."""
    path = lab.monitors[0].folder / "phiwatch.toml"
    action = "\n[[action]]\nlevels = ['dead']\ncommand.run = ['true']\n"
    text = path.read_text()
    path.write_text(text.removesuffix(action) if text.endswith(action) else text + action)
    for monitor in lab.monitors:
        monitor.reload()
        pause(lab, 4)


def join(lab: Lab) -> None:
    newcomer = lab.spares.pop(lab.random.randrange(len(lab.spares)))
    shutil.rmtree(newcomer.data, ignore_errors=True)
    lab.monitors.append(newcomer)
    newcomer.start()


def retire(lab: Lab) -> Monitor:
    lab.spares.append(lab.monitors.pop(lab.random.randrange(len(lab.monitors))))
    return lab.spares[-1]


def scale(lab: Lab) -> None:
    size = len(lab.monitors)
    if size == MAX_MEMBERS or (size > MIN_MEMBERS and lab.random.random() < 0.5):
        retire(lab).kill(signal.SIGTERM)
    else:
        for _ in range(lab.random.randint(1, MAX_MEMBERS - size)):
            join(lab)


def replace(lab: Lab) -> None:
    """The new member has an empty disk, and may have another address."""
    stop(lab, retire(lab))
    pause(lab, 5)
    join(lab)


def move(lab: Lab) -> None:
    """A member comes back with its disk, at another address."""
    new = lab.spares.pop(0)
    old = retire(lab)
    stop(lab, old)
    shutil.rmtree(new.data, ignore_errors=True)
    old.data.rename(new.data)
    lab.monitors.append(new)
    new.start()


def close_port(lab: Lab) -> None:
    lab.random.choice(lab.monitors).filter(f"ip saddr {PEERS} tcp dport {GRPC_PORT} drop")
    heal(lab)


def partition(lab: Lab) -> None:
    """One or two members are cut off from the rest, in one direction or in both."""
    near = lab.random.sample(lab.monitors, lab.random.randint(1, 2))
    far = [monitor for monitor in lab.monitors if monitor not in near]
    for deaf, unheard in lab.random.sample([(near, far), (far, near)], lab.random.randint(1, 2)):
        for monitor in deaf:
            monitor.filter(f"ip saddr {{ {', '.join(one.ip for one in unheard)} }} drop")
    heal(lab)


def heal(lab: Lab) -> None:
    pause(lab, 25)
    for monitor in lab.monitors:
        monitor.filter()


OPERATIONS: list[Callable[[Lab], None]] = [
    restart,
    freeze,
    crash_all,
    roll_restart,
    roll_config,
    scale,
    replace,
    move,
    close_port,
    partition,
    partition,
]

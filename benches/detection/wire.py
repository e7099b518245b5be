"""A network namespace behind a link that loses and delays packets. The link is a pair of TUN
devices, since not every kernel has netem."""

import fcntl
import os
import random
import select
import struct
import time
from collections import deque
from dataclasses import dataclass
from multiprocessing import Process

from servers import shell

TUNSETIFF = 0x400454CA
IFF_TUN, IFF_NO_PI = 0x0001, 0x1000


@dataclass(frozen=True)
class Wire:
    """Each figure holds in each direction. Delays are in seconds, and packets keep their order."""

    loss: float
    least_delay: float
    most_delay: float

    def lay(self, number: int) -> tuple[str, str]:
        """Gives the new namespace's name, and the address by which this one is reached from it."""
        name, near, far = f"link{number}", f"10.78.{number}.1", f"10.78.{number}.2"
        ends = open_tun(name), open_tun("far")
        shell(f"ip netns add {name}")
        shell(f"ip link set far netns {name}")
        for ip, device, own, peer in ("ip", name, near, far), (f"ip -n {name}", "far", far, near):
            shell(f"{ip} address add {own} peer {peer} dev {device}")
            shell(f"{ip} link set {device} up")
        for source, sink in ends, ends[::-1]:
            Process(target=self.carry, args=(source, sink), daemon=True).start()
        return name, near

    def carry(self, source: int, sink: int) -> None:
        chance = random.Random(source)
        under_way: deque[tuple[float, bytes]] = deque()
        while True:
            wait = max(under_way[0][0] - time.monotonic(), 0) if under_way else None
            if select.select([source], [], [], wait)[0]:
                packet = os.read(source, 65536)
                delay = chance.uniform(self.least_delay, self.most_delay)
                if chance.random() >= self.loss:
                    under_way.append((time.monotonic() + delay, packet))
            while under_way and under_way[0][0] <= time.monotonic():
                os.write(sink, under_way.popleft()[1])


def open_tun(name: str) -> int:
    device = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(device, TUNSETIFF, struct.pack("16sH22x", name.encode(), IFF_TUN | IFF_NO_PI))
    return device

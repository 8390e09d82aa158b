"""Network namespaces joined by a radio that loses and delays packets.

The radio is this process: it carries IP packets between TUN devices, so it needs no netem. The
namespaces have no other link, and go when their processes do.
"""

from __future__ import annotations

import ctypes
import fcntl
import heapq
import os
import random
import select
import socket
import struct
import subprocess
import sys
import time
from collections.abc import Sequence

MTU = 1500
_CLONE_NEWNS, _CLONE_NEWNET = 0x0002_0000, 0x4000_0000
_TUNSETIFF, _IFF_TUN_NO_PI = 0x4004_54CA, 0x1001
_FIRST_MULTICAST = 224


def address(host: int) -> str:
    """Return the address of the host with this number, from a range kept for examples."""
    return f"192.0.2.{host + 1}"


def become_host(host: int) -> int:
    """Move this process to namespaces of its own, and return the far end of its only link."""
    if ctypes.CDLL(None).unshare(_CLONE_NEWNET | _CLONE_NEWNS):
        sys.exit("cannot make a network namespace; run this as root")
    device = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(device, _TUNSETIFF, struct.pack("16sH22x", b"radio", _IFF_TUN_NO_PI))
    for command in (
        "mount --make-rprivate /",
        "mount -t tmpfs tmpfs /dev/shm",  # or DDS could go round the radio
        "ip link set lo up",
        f"ip address add {address(host)}/24 dev radio",
        f"ip link set radio mtu {MTU} txqueuelen 5000 multicast on up",
        "ip route add 224.0.0.0/4 dev radio",
    ):
        subprocess.run(command.split(), check=True)
    return device


class Radio:
    """Loses and delays each packet independently for each receiver, so packets also overtake."""

    def __init__(
        self, devices: Sequence[int], loss: float, delay_s: float, jitter_s: float
    ) -> None:
        self._devices = {socket.inet_aton(address(i)): device for i, device in enumerate(devices)}
        self._loss, self._delay_s, self._jitter_s = loss, delay_s, jitter_s
        self._random = random.Random(0)
        self._in_flight: list[tuple[float, int, bytes]] = []
        self.packets = self.lost = self.bytes = 0

    def carry(self, until: Sequence[int]) -> None:
        """Carry packets until one of the file descriptors `until` can be read."""
        while True:
            wait_s = max(self._in_flight[0][0] - time.monotonic(), 0) if self._in_flight else None
            ready, _, _ = select.select([*self._devices.values(), *until], [], [], wait_s)
            if set(ready).intersection(until):
                return
            for device in ready:
                self._send(device, os.read(device, MTU))
            while self._in_flight and self._in_flight[0][0] <= time.monotonic():
                _, device, packet = heapq.heappop(self._in_flight)
                os.write(device, packet)

    def _send(self, sender: int, packet: bytes) -> None:
        if packet[0] >> 4 != 4:
            return
        target = packet[16:20]
        self.bytes += len(packet)
        for known, device in self._devices.items():
            if device != sender and (target == known or target[0] >= _FIRST_MULTICAST):
                self.packets += 1
                if self._random.random() < self._loss:
                    self.lost += 1
                    continue
                delay_s = self._delay_s + self._random.uniform(-self._jitter_s, self._jitter_s)
                heapq.heappush(self._in_flight, (time.monotonic() + delay_s, device, packet))

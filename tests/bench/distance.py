"""A long way to a server on this machine. It delays IP packets, so TCP's handshakes and windows play their part."""

import collections
import fcntl
import os
import select
import socket
import struct
import threading
import time

from harness.processes import run

SERVER, NEAR, FAR = "10.77.0.1", "10.77.0.2", "10.77.0.3"
ROUND_TRIP = 0.05
TUNSETIFF, TUN_WITHOUT_HEADER = 0x400454CA, 0x1001


def carry(device):
    far, delayed = socket.inet_aton(FAR), collections.deque()
    while True:
        wait = max(0, delayed[0][0] - time.monotonic()) if delayed else None
        if select.select([device], [], [], wait)[0]:
            packet = os.read(device, 65536)
            # With its addresses swapped, a packet to either alias comes from it, and its checksums still hold.
            turned = packet[:12] + packet[16:20] + packet[12:16] + packet[20:]
            if packet[16:20] == far:
                delayed.append((time.monotonic() + ROUND_TRIP / 2, turned))
            elif packet[0] >> 4 == 4:
                os.write(device, turned)
        while delayed and delayed[0][0] <= time.monotonic():
            os.write(device, delayed.popleft()[1])


def open_road():
    """From now on, what listens on SERVER is also reached at NEAR with no delay, and at FAR with one."""
    device = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(device, TUNSETIFF, struct.pack("16sH", b"road", TUN_WITHOUT_HEADER))
    run("ip", "address", "add", f"{SERVER}/24", "dev", "road")
    run("ip", "link", "set", "road", "mtu", "9000", "txqueuelen", "10000", "up")
    threading.Thread(target=carry, args=(device,), daemon=True).start()

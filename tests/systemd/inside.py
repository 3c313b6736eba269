"""Runs in the guest, which has no network, and serves the host over two serial ports.

One port takes shell commands. The other carries the daemon's SNMP datagrams to the simulated controller, which runs on
the host so that it outlives a reboot or a power cut, as a real one does.
"""

import json
import os
import socket
import subprocess
import threading
import time
from pathlib import Path

CONTROLLER = ("127.0.0.1", 16161)


def open_port(name):
    path = Path("/dev/virtio-ports", name)
    while not path.exists():
        time.sleep(0.2)
    descriptor = os.open(path, os.O_RDWR)
    return os.fdopen(descriptor, "r"), os.fdopen(os.dup(descriptor), "w", buffering=1)


def carry_requests(udp, to_host):
    while True:
        datagram, (_, sender) = udp.recvfrom(65535)
        to_host.write(f"{sender} {datagram.hex()}\n")


def carry_replies(from_host, udp):
    for line in from_host:
        sender, datagram = line.split()
        udp.sendto(bytes.fromhex(datagram), ("127.0.0.1", int(sender)))


def main():
    udp = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    udp.bind(CONTROLLER)
    from_host, to_host = open_port("snmp")
    threading.Thread(target=carry_requests, args=(udp, to_host), daemon=True).start()
    threading.Thread(target=carry_replies, args=(from_host, udp), daemon=True).start()
    commands, answers = open_port("shell")
    subprocess.run(["systemd-notify", "--ready"], check=True)
    answers.write('"up"\n')
    for line in commands:
        done = subprocess.run(
            ["sh", "-ec", json.loads(line)], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, errors="replace"
        )
        answers.write(json.dumps([done.returncode, done.stdout]) + "\n")


if __name__ == "__main__":
    main()

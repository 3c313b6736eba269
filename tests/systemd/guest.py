"""A virtual machine under qemu's software emulation, with no network. `inside.py` is the other end of its two ports."""

import contextlib
import json
import select
import socket
import subprocess
import threading
from datetime import UTC, datetime

from tests.systemd import image

BOARDS = {
    "x86_64": (["-machine", "q35", "-cpu", "Nehalem"], "ttyS0"),  # numpy's wheels need SSE 4.2.
    "aarch64": (["-machine", "virt", "-cpu", "cortex-a72"], "ttyAMA0"),
}
FASTER = "mitigations=off norandmaps"
"""Kernel settings that spare the emulator work."""
PATIENCE_S = 1800
"""For any one command. Installing takes minutes under emulation."""


class Guest:
    def __init__(self, disk, controller_port):
        self._disk, self._controller_port = disk, controller_port
        self._qemu = None

    def boot(self, now):
        """Start with the clock at the Unix time `now`, and return once commands can be run."""
        shell, their_shell = socket.socketpair()
        snmp, their_snmp = socket.socketpair()
        with their_shell, their_snmp:
            ports = {"shell": their_shell.fileno(), "snmp": their_snmp.fileno()}
            self._qemu = subprocess.Popen(self._command(now, ports), pass_fds=list(ports.values()))
        threading.Thread(target=_carry_snmp, args=(snmp, self._controller_port), daemon=True).start()
        with shell:
            shell.settimeout(PATIENCE_S)
            self._shell = shell.makefile("rw")
        assert self._answer() == "up"

    def _command(self, now, ports):
        board, console = BOARDS[image.CPU]
        boot = image.debian() / "boot"
        command = [f"qemu-system-{image.CPU}", *board, "-accel", "tcg", "-smp", "2", "-m", "1024"]
        command += ["-nodefaults", "-nic", "none", "-display", "none", "-no-reboot"]
        command += ["-rtc", f"base={datetime.fromtimestamp(now, UTC):%Y-%m-%dT%H:%M:%S}"]
        command += ["-kernel", next(boot.glob("vmlinuz-*"))]  # It has NVMe built in, and so needs no initrd.
        command += ["-append", f"root=/dev/nvme0n1 rootwait rw console={console} quiet panic=-1 {FASTER}"]
        command += ["-drive", f"file={self._disk},format=raw,if=none,id=disk,cache=unsafe"]
        command += ["-device", "nvme,drive=disk,serial=cabinet"]
        command += ["-chardev", f"file,id=console,append=on,path={self._disk.with_name('console.log')}"]
        command += ["-serial", "chardev:console", "-device", "virtio-rng-pci", "-device", "virtio-serial-pci"]
        for name, descriptor in ports.items():
            command += ["-chardev", f"socket,id={name},fd={descriptor}"]
            command += ["-device", f"virtserialport,chardev={name},name={name}"]
        return command

    def attempt(self, script):
        """Run a shell script as root. Returns its exit status, and its output with its errors."""
        self._send(script)
        status, output = self._answer()
        return status, output.strip()

    def run(self, script):
        status, output = self.attempt(script)
        assert status == 0, f"{script}\nexited with {status}:\n{output}"
        return output

    def _send(self, script):
        self._shell.write(json.dumps(script) + "\n")
        self._shell.flush()

    def _answer(self):
        line = self._shell.readline()
        assert line, f"The guest has stopped. See {self._disk.with_name('console.log')}."
        return json.loads(line)

    @property
    def running(self):
        return self._qemu is not None and self._qemu.poll() is None

    def go_down_for_reboot(self):
        """qemu ends where the machine would start again, so the controller can be read before `boot`."""
        self._send("systemctl reboot")
        self._qemu.wait(PATIENCE_S)

    def cut_power(self):
        """Whatever the guest had not written to its disk is lost."""
        if self.running:
            self._qemu.kill()
            self._qemu.wait()


def _carry_snmp(wire, controller_port):
    """Each line on the wire is a sender's port in the guest, and a datagram in hex. Each sender gets a socket here."""
    sockets, unread = {}, b""
    with wire, contextlib.ExitStack() as stack, contextlib.suppress(ConnectionError):
        while True:
            ready, _, _ = select.select([wire, *sockets.values()], [], [])
            for sender, udp in sockets.items():
                if udp in ready:
                    wire.sendall(b"%s %s\n" % (sender, udp.recv(65535).hex().encode()))
            if wire not in ready:
                continue
            if not (received := wire.recv(65536)):
                return
            *lines, unread = (unread + received).split(b"\n")
            for sender, datagram in map(bytes.split, lines):
                if sender not in sockets:
                    sockets[sender] = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
                sockets[sender].sendto(bytes.fromhex(datagram.decode()), ("127.0.0.1", controller_port))

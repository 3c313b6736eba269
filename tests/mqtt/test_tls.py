"""Certificates made as Mosquitto's manual makes them, under the checks that Python 3.13 turns on."""

import asyncio
import re
import shutil
import ssl
import subprocess

from edge_agent.config.mqtt import MqttSection, TlsSection
from edge_agent.mqtt.connection import Connection
from tests.support.peers import required
from tests.support.service import Broker
from tests.support.sites import ROOT

AS_IN_THE_MANUAL = """
openssl req -new -x509 -days 30 -extensions v3_ca -keyout ca.key -out ca.crt -nodes -subj /CN=agency
openssl req -out server.csr -newkey rsa:2048 -keyout server.key -new -nodes -subj /CN=localhost
openssl x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out server.crt -days 30
"""
WITH_NO_KEY_IDENTIFIER = """
printf '%s\\n' subjectAltName=DNS:localhost authorityKeyIdentifier=none > bare.ext
openssl x509 -req -in server.csr -CA ca.crt -CAkey ca.key -extfile bare.ext -out server.crt
"""


def problem(broker, ca):
    async def connect():
        tls = TlsSection.model_construct(ca=ca)
        connection = Connection(MqttSection(host="localhost", port=broker.port, tls=tls))
        connection.open()
        link = await connection.next_event(30)
        await connection.close()
        return link.problem

    return asyncio.run(connect())


def test_the_cause_is_named_and_the_documented_commands_cure_it(tmp_path, processes, monkeypatch):
    def shell(script):
        subprocess.run(["bash", "-ec", script], cwd=tmp_path, check=True, capture_output=True)

    def strict_context(make=ssl.create_default_context, **options):
        context = make(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    required(shutil.which("openssl"), "openssl")
    monkeypatch.setattr(ssl, "create_default_context", strict_context)
    shell(AS_IN_THE_MANUAL)
    files = f"certfile {tmp_path}/server.crt\nkeyfile {tmp_path}/server.key\ncafile {tmp_path}/ca.crt\n"
    broker = Broker(processes, Broker.OPEN + files)
    cure_authority, cure_broker = re.findall(
        r"```sh\n(openssl.*?)```", (ROOT / "docs/how-to/connect-sensors.md").read_text(), re.S
    )

    assert re.search("Python 3.13.*keyUsage=critical,keyCertSign", problem(broker, tmp_path / "ca.crt"))
    shell(cure_authority)
    assert problem(broker, tmp_path / "agency-ca.pem") is None

    shell(WITH_NO_KEY_IDENTIFIER)
    broker.restart()
    assert re.search("Python 3.13.*authorityKeyIdentifier", problem(broker, tmp_path / "agency-ca.pem"))
    shell(cure_broker)
    broker.restart()
    assert problem(broker, tmp_path / "agency-ca.pem") is None

"""TLS, passwords, and the shipped bridge between two brokers."""

import shutil
import signal
import subprocess

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from edge_agent.mqtt.push_message import Push, sign
from edge_agent.mqtt.signing import public_key_text
from tests.support.peers import required
from tests.support.processes import edge_agent, eventually
from tests.support.service import Broker, Service, certificates, shipped
from tests.support.sites import at


def test_a_push_crosses_the_bridge_to_a_cabinet_that_was_offline(site, processes):
    required(shutil.which("openssl"), "openssl")
    certificates(site.folder, "centre", "example", "operator")
    key, centre = Ed25519PrivateKey.generate(), Broker(processes, shipped("centre.conf", site.folder))
    cabinet = Broker(processes, shipped("cabinet.conf", site.folder).replace(":8883", f":{centre.port}"))
    service = Service(site, processes, cabinet, remote={"trusted_keys": [public_key_text(key)]})
    service.start(at("03:00"))
    eventually(lambda: "cabinet-example" in centre.process.log.read_text())
    operator, push = site.folder / "operator.yaml", site.folder / "site.push"
    operator.write_text(
        f"mqtt: {{port: {centre.port}, tls: {{ca: agency-ca.pem, cert: operator.pem, key: operator.key}}}}"
    )

    push.write_bytes(sign(Push("example", "traffic/example", 1, site.path.read_text()), b"", key))
    assert "revision 1 applied" in edge_agent("config", "push", push, "-c", operator, "--wait", 60).stdout
    cabinet.stop()
    push.write_bytes(sign(Push("example", "traffic/example", 2, site.path.read_text()), b"", key))
    result = edge_agent("config", "push", push, "-c", operator, "--wait", 0)
    assert (result.returncode, "unanswered" in result.stdout) == (1, True)
    cabinet.start()
    service.until(lambda status: status["config"]["revision"] == 2)


def test_tls_and_a_password_with_each_failure_explained_and_no_secret_shown(site, processes):
    required(shutil.which("openssl"), "openssl")
    folder, secret = site.folder, "made-up-password"
    certificates(folder, "centre", "example")
    subprocess.run(["mosquitto_passwd", "-c", "-b", folder / "users", "daemon", secret], check=True)
    settings = shipped("centre.conf", folder).split("use_identity")[0]
    broker = Broker(processes, f"{settings}password_file {folder}/users\n")
    identity = {"cert": "example.pem", "key": "example.key"}
    mqtt = {"tls": identity, "username": "daemon", "password": f"{secret}-not"}
    service = Service(site, processes, broker, mqtt=mqtt, controller={"community": f"{secret}-snmp"})
    daemon, shown = service.start(at("03:00"), connected=False), ""
    for words, fix in (
        ("certificate that is not trusted", {"tls": identity | {"ca": "agency-ca.pem"}}),
        ("refused the connection", {"password": secret}),
        ("Connected", {}),
    ):
        service.until(lambda status, words=words: words in status["broker"]["detail"])
        shown += "".join(service.get(path)[1] for path in ("/", "/status", "/metrics", "/health"))
        service.configure(mqtt=fix)
        daemon.send_signal(signal.SIGHUP)
    assert secret not in shown + daemon.log.read_text()

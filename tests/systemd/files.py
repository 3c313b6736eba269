"""What the cabinet is given: a synthetic site with its model, and a broker that asks for every kind of credential."""

import shutil
import subprocess
from datetime import date, timedelta

from edge_agent.config.load import load_config
from edge_agent.history.write import write_history
from edge_agent.sim.traffic import synthetic_history
from tests.support.processes import edge_agent
from tests.support.sites import ROOT

DAY = date(2035, 5, 15)
"""A Tuesday, in the future so that the guest's files and certificates are older than its clock."""
COMMUNITY = "cabinet-community"
PASSWORD = "cabinet-password"

SETTINGS = """
# On a busy host, `feed` can take longer than the usual grace to start, and a reply longer than the usual timeout.
control: {{mode: active, strategy: delay, grace_seconds: 600}}
controller: {{host: 127.0.0.1, port: {port}, community: {community}, timeout_seconds: 10}}
"""
MQTT = """
mqtt:
  port: 8883
  username: cabinet
  password: {{credential: mqtt-password}}
  tls: {{ca: /etc/ssl/cabinet/ca.pem, cert: /etc/ssl/cabinet/client.pem, key: {key}}}
"""
MOSQUITTO = """
listener 8883 127.0.0.1
cafile /etc/ssl/cabinet/ca.pem
certfile /etc/ssl/cabinet/broker.pem
keyfile /etc/ssl/cabinet/broker.key
require_certificate true
password_file /etc/mosquitto/passwords
"""
PATIENCE = """
[Service]
TimeoutStartSec=900
TimeoutStopSec=600
TimeoutStopFailureMode=abort
Environment=PYTHONFAULTHANDLER=1
"""
"""Emulated on a busy host, one start of Python can take minutes. A stop that really hangs leaves a traceback."""
SET_UP = f"""
cd /root/files
install -D -m 644 -t /etc/ssl/cabinet ca.pem client.pem broker.pem broker.key
install -d -m 700 /etc/credstore
install -m 600 client.key /etc/credstore/mqtt-key
(umask 077; echo {COMMUNITY} >/etc/credstore/snmp-community; echo {PASSWORD} >/etc/credstore/mqtt-password)
mosquitto_passwd -c -b /etc/mosquitto/passwords cabinet {PASSWORD}
cp mosquitto.conf /etc/mosquitto/conf.d/
systemctl restart mosquitto
install -D -m 644 -t /etc/systemd/system/edge-agent.service.d patience.conf
install -D -m 644 -t /etc/systemd/system/edge-agent-fuse.service.d patience.conf
"""
"""What an operator does in the guest before installing."""


def write_files(folder, controller_port):
    """site.yaml is the daemon's, sensor.yaml is for `feed` in the guest, and simulator.yaml is for the host."""
    folder.mkdir()
    crossroads = (ROOT / "config/site.yaml").read_text().partition("\nmodel:")[0] + "\n"
    in_guest = crossroads + SETTINGS.format(port=16161, community="{credential: snmp-community}")
    sensors = (ROOT / "config/sensors.yaml").read_text()
    (folder / "site.yaml").write_text(
        in_guest + MQTT.format(key="/run/credentials/edge-agent.service/mqtt-key") + sensors
    )
    (folder / "sensor.yaml").write_text(in_guest + MQTT.format(key="/etc/credstore/mqtt-key"))
    (folder / "simulator.yaml").write_text(crossroads + SETTINGS.format(port=controller_port, community=COMMUNITY))
    (folder / "mosquitto.conf").write_text(MOSQUITTO)
    (folder / "patience.conf").write_text(PATIENCE)
    _write_certificates(folder)
    _write_counts_and_models(folder)


def _write_certificates(folder):
    new = [
        "openssl",
        "req",
        "-x509",
        "-days",
        "36500",
        "-newkey",
        "ec",
        "-pkeyopt",
        "ec_paramgen_curve:P-256",
        "-nodes",
    ]
    signed = ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "subjectAltName=IP:127.0.0.1"]
    for name, kind in {"ca": ["-addext", "keyUsage=keyCertSign"], "broker": signed, "client": signed}.items():
        files = ["-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out", f"{name}.pem"]
        subprocess.run([*new, *files, *kind], cwd=folder, check=True, capture_output=True)


def _write_counts_and_models(folder):
    """DAY is unusual, so the daemon has reason to command. other-model.npz is sound, and only has to differ."""
    path, counts = folder / "simulator.yaml", folder / "counts.csv"
    config = load_config(path)
    history = synthetic_history(config.calendar, config.site.intersection.movements, DAY, 183, unusual=DAY)
    write_history(history, counts)

    def train(days_before):
        trained = edge_agent("train", counts, "-c", path, "--until", DAY - timedelta(days_before))
        assert trained.returncode == 0, trained.stderr

    train(days_before=2)
    shutil.move(folder / "model.npz", folder / "other-model.npz")
    train(days_before=1)

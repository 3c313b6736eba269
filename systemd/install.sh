#!/bin/sh
# Installs or upgrades the service: sudo sh systemd/install.sh [SITE.yaml [MODEL.npz]]
# With DESTDIR set, it lays the files out under that folder and touches neither users nor systemd.
set -eu
source=$(cd "$(dirname "$0")/.." && pwd)
root=${DESTDIR:-}
home=$root/opt/edge-agent
settings=$root/etc/edge-agent
fail() { echo "error: $1" >&2 && exit 2; }

[ -n "$root" ] || [ "$(id -u)" = 0 ] || fail "This needs root. Run it with sudo."
for file in "$@"; do [ -f "$file" ] || fail "$file: no such file. Give the site file, then its model."; done
umask 022

# Each release gets an environment of its own, so a failed upgrade leaves the running one whole.
mkdir -p "$home/docs" "$settings" "$root/etc/systemd/system"
release=$(mktemp -d "$home/release-XXXXXX")
trap 'rm -rf "$release"' EXIT
chmod 755 "$release"
"${PYTHON:-/usr/bin/python3}" -m venv "$release"
"$release/bin/pip" install --quiet "$source"
"$release/bin/edge-agent" --version
trap - EXIT
previous=$(readlink "$home/venv" || true)
ln -sfn "$(basename "$release")" "$home/venv"
for old in "$home"/release-*; do
    [ "$old" = "$release" ] || [ "$old" = "$home/$previous" ] || rm -rf "$old"
done

install -m 644 "$source/systemd/back-off.sh" "$home/"
install -m 644 "$source"/docs/*.md "$home/docs/"
install -m 644 "$source"/systemd/*.service "$root/etc/systemd/system/"
install -d -m 700 "$root/etc/credstore"
mkdir -p "$root/usr/local/bin"
ln -sfn /opt/edge-agent/venv/bin/edge-agent "$root/usr/local/bin/edge-agent"
[ -e "$settings/state" ] || ln -sfn /var/lib/edge-agent "$settings/state" # the default state_dir

place() { cmp -s "$1" "$2" || install -m 640 --backup=numbered "$1" "$2"; }
[ $# -lt 1 ] || place "$1" "$settings/site.yaml"
[ $# -lt 2 ] || place "$2" "$settings/model.npz"
[ -z "$root" ] || exit 0

id edge-agent >/dev/null 2>&1 ||
    useradd --system --user-group --home-dir /var/lib/edge-agent --shell /usr/sbin/nologin edge-agent
chgrp -R edge-agent "$settings"
chmod 2750 "$settings"
systemctl daemon-reload
systemctl enable edge-agent
systemctl try-restart edge-agent-fuse # only where it has been enabled: docs/fuse.md
if [ -f "$settings/site.yaml" ]; then
    systemctl restart edge-agent
    edge-agent status -c "$settings/site.yaml"
else
    echo "Put site.yaml and its model in $settings, then run: systemctl start edge-agent"
fi

#!/bin/sh
# Installs or upgrades the service: sudo sh systemd/install.sh [SITE.yaml [MODEL.npz]]
# It needs a 64-bit system with Python 3.11 or later.
#
# The new release is built beside the running one, and checks the site file and the model. Only then is the daemon
# stopped. If the new one does not start, or the script is interrupted, what it replaced is put back.
#
# With DESTDIR set, it lays the files out under that folder and touches neither users nor systemd.
set -eu
source=$(cd "$(dirname "$0")/.." && pwd)
root=${DESTDIR:-}
python=${PYTHON:-/usr/bin/python3}
home=$root/opt/edge-agent
settings=$root/etc/edge-agent
units=$root/etc/systemd/system
check_unit=/run/systemd/system/edge-agent-check.service
trial_s=15 # By then a daemon that is ready has also met its broker and its controller.

refuse() { echo "error: $1" >&2 && exit 2; }
fail() { echo "error: $1" >&2 && exit 1; }
under_systemd() { [ -z "$root" ]; }
property() { systemctl show --value --property "$2" "$1"; }

require_a_suitable_system() {
    ! under_systemd || [ "$(id -u)" = 0 ] || refuse "This needs root. Run it with sudo."
    ! under_systemd || [ -d /run/systemd/system ] || refuse "systemd is not running here. docs/how-to/install.md has Docker."
    "$python" -c 'import sys, ensurepip; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
        refuse "$python is not Python 3.11 or later with venv. Install python3-venv, or set PYTHON to another."
    # Python is asked, not uname: 32-bit Raspberry Pi OS runs on a 64-bit kernel.
    [ "$("$python" -c 'import struct; print(8 * struct.calcsize("P"))')" = 64 ] ||
        refuse "This needs a 64-bit system, amd64 or arm64: numpy and scipy are not published for 32-bit ones."
}

build_release() {
    chmod 755 "$release"
    "$python" -m venv "$release"
    # Unlike --constraint, the variable also pins the tools that build edge-agent.
    (cd "$source" && PIP_CONSTRAINT=constraints.txt "$release/bin/pip" install --quiet --only-binary :all: .) ||
        fail "pip could not install the versions in constraints.txt. Nothing was changed."
    "$release/bin/edge-agent" --version || fail "The new release does not run. Nothing was changed."
}

add_user() {
    id edge-agent >/dev/null 2>&1 ||
        useradd --system --user-group --home-dir /var/lib/edge-agent --shell /usr/sbin/nologin edge-agent
}

share_with_the_service() { # FOLDER
    under_systemd || return 0
    chgrp -R edge-agent "$1"
    chmod 2750 "$1"
}

# Makes a copy of the settings folder as it will be.
stage_settings() {
    mkdir "$staged"
    [ ! -d "$settings" ] || cp -a "$settings/." "$staged"
    [ -L "$staged/state" ] || [ -e "$staged/state" ] || ln -s /var/lib/edge-agent "$staged/state" # the default state_dir
    [ -z "$site" ] || install -m 640 "$site" "$staged/site.yaml"
    [ -z "$model" ] || install -m 640 "$model" "$staged/model.npz"
    share_with_the_service "$staged"
}

# Runs `check` in a copy of the unit, drop-ins included, with the staged folder in the place of /etc/edge-agent.
# It so has the user, the sandbox, the secrets and the paths that the daemon will have.
check_as_the_service() {
    mkdir -p "$check_unit.d"
    # shellcheck disable=SC2046
    awk 1 "$source/systemd/edge-agent.service" $(property edge-agent DropInPaths) >"$check_unit"
    cat >"$check_unit.d/check.conf" <<EOF
[Service]
Type=oneshot
Restart=no
WatchdogSec=0
SyslogIdentifier=edge-agent-check
ExecStartPre=
ExecStart=
ExecStart=$release/bin/edge-agent check -c /etc/edge-agent/site.yaml
ExecStartPost=
ExecStop=
ExecStopPost=
RuntimeDirectory=
RuntimeDirectory=%N
BindReadOnlyPaths=$staged:/etc/edge-agent -%d:/run/credentials/edge-agent.service
StandardOutput=null
StandardError=file:$work/check.log
EOF
    systemctl daemon-reload
    checked=0
    systemctl start edge-agent-check 2>/dev/null || checked=$?
    cat "$work/check.log" >&2
    return $checked
}

check_settings() {
    if under_systemd; then
        check_as_the_service
    else
        CREDENTIALS_DIRECTORY=${CREDENTIALS_DIRECTORY:-$root/etc/credstore} \
            "$release/bin/edge-agent" check -c "$staged/site.yaml" >/dev/null
    fi
}

# The daemon is stopped before its files change, so that the release which commanded the controller hands it back.
# A stop, unlike a restart, also clears the back-off.
stop_services() {
    under_systemd || return 0
    for unit in edge-agent edge-agent-fuse; do
        [ "$(property $unit LoadState)" = not-found ] || systemctl stop $unit
    done
}

# Copies a file or a link so that a power cut leaves the old one or the new one, whole.
put() { # FROM TO
    cp -a --remove-destination "$1" "$2.new" && sync -f "$(dirname "$2")" && mv -fT "$2.new" "$2"
}

# As `put`, and keeps what roll_back needs.
replace() { # FROM TO
    mkdir -p "$(dirname "$2")" "$(dirname "$before/$2")"
    if [ -L "$2" ] || [ -e "$2" ]; then cp -a "$2" "$before/$2"; fi
    echo "$2" >>"$work/replaced"
    put "$1" "$2"
}

replace_with_copy() { # FROM FOLDER
    install -m 644 "$1" "$work/copy"
    replace "$work/copy" "$2/$(basename "$1")"
}

replace_with_link() { # TARGET LINK
    ln -sfn "$1" "$work/link"
    replace "$work/link" "$2"
}

replace_setting() { # NAME. The file that it replaces stays beside it, as NAME.~N~.
    if cmp -s "$staged/$1" "$settings/$1"; then return; fi
    [ ! -f "$settings/$1" ] || cp -a --force --backup=numbered "$settings/$1" "$settings/$1"
    replace "$staged/$1" "$settings/$1"
}

switch_over() {
    replace_with_link "$(basename "$release")" "$home/venv"
    replace_with_link /opt/edge-agent/venv/bin/edge-agent "$root/usr/local/bin/edge-agent"
    replace_with_copy "$source/systemd/back-off.sh" "$home"
    for file in "$source"/systemd/*.service; do replace_with_copy "$file" "$units"; done
    [ -L "$settings/state" ] || [ -e "$settings/state" ] || replace "$staged/state" "$settings/state"
    [ -z "$site" ] || replace_setting site.yaml
    [ -z "$model" ] || replace_setting model.npz
    share_with_the_service "$settings"
    [ -d "$root/etc/credstore" ] || install -d -m 700 "$root/etc/credstore"
    sync -f "$home"
}

# Succeeds if the unit becomes ready, and the same process is still running after the trial.
starts_and_stays() { # UNIT
    if systemctl start "$1"; then
        first=$(property "$1" MainPID)
        sleep $trial_s
        if [ "$first" != 0 ] && [ "$(property "$1" MainPID)" = "$first" ]; then return 0; fi
    fi
    journalctl --unit "$1" --lines 20 --output cat --no-pager >&2
    return 1
}

start_services() {
    systemctl daemon-reload
    if [ -f "$settings/site.yaml" ]; then
        starts_and_stays edge-agent || fail "The daemon does not start."
        "$release/bin/edge-agent" status -c "$settings/site.yaml" || fail "The daemon does not answer."
    else
        echo "Put site.yaml and its model in $settings, then run: systemctl start edge-agent"
    fi
    case $fuse_was in
    active) starts_and_stays edge-agent-fuse || fail "fuse does not start." ;;
    activating) systemctl start --no-block edge-agent-fuse ;; # It was failing before, so it cannot judge this release.
    esac
    systemctl enable --quiet edge-agent
}

start_again() { # UNIT ITS_STATE_BEFORE
    case $2 in
    active | reloading) systemctl start "$1" || echo "error: $1 does not start as it was, either. See journalctl -u $1." ;;
    activating) systemctl start --no-block "$1" ;;
    *) systemctl reset-failed "$1" 2>/dev/null ;;
    esac
}

roll_back() {
    stop_services
    while read -r path; do
        if [ -L "$before/$path" ] || [ -e "$before/$path" ]; then put "$before/$path" "$path"; else rm -f "$path"; fi
    done <"$work/replaced"
    sync -f "$home"
    if under_systemd; then
        systemctl daemon-reload
        start_again edge-agent "$daemon_was"
        start_again edge-agent-fuse "$fuse_was"
    fi
    echo "The release, the units, the site file and the model are back as they were."
}

# Runs at every exit, and has to finish even if the terminal has gone.
finish() {
    set +e
    trap '' HUP INT TERM PIPE
    [ "$stage" != switching ] || roll_back >&2
    [ "$(readlink "$home/venv")" = "$(basename "$release")" ] || rm -rf "$release"
    rm -rf "$work"
    if under_systemd && [ -e "$check_unit" ]; then
        systemctl stop edge-agent-check
        systemctl reset-failed edge-agent-check 2>/dev/null
        rm -rf "$check_unit" "$check_unit.d"
    fi
}

[ $# -le 2 ] || refuse "Give at most two files: the site file, then its model."
for file in "$@"; do [ -f "$file" ] || refuse "$file: no such file. Give the site file, then its model."; done
site=${1:-} model=${2:-}
require_a_suitable_system
umask 022
mkdir -p "$home"
exec 9<"$home"
flock --nonblock 9 || fail "Another installation is under way. Wait for it to end."

previous=$(readlink "$home/venv" || true)
release=$(mktemp -d "$home/release-XXXXXX")
work=$(mktemp -d "$home/installing-XXXXXX")
staged=$work/settings before=$work/before
stage=preparing
trap finish EXIT
trap 'exit 1' HUP INT TERM PIPE

build_release
! under_systemd || add_user
stage_settings
if [ -f "$staged/site.yaml" ]; then
    check_settings || refuse "The new release refuses ${site:-$settings/site.yaml} or its model. Nothing was changed."
fi

if under_systemd; then
    daemon_was=$(property edge-agent ActiveState) fuse_was=$(property edge-agent-fuse ActiveState)
fi
: >"$work/replaced"
stage=switching
stop_services
switch_over
! under_systemd || start_services
stage=installed
rm -rf "$home/docs"
(cd "$source" && find docs -type f -exec install -D -m 644 {} "$home/{}" \;)

# The release before this one stays, since a command that was started from it may still be running.
for old in "$home"/release-* "$home"/installing-*; do
    [ "$old" = "$release" ] || [ "$old" = "$home/$previous" ] || rm -rf "$old"
done

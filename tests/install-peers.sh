#!/bin/sh
# Installs the outside programs that the tests talk to, where that needs no password.
# Without them those tests are skipped, or in CI fail.
PATH="$PATH:/usr/sbin:/usr/local/sbin:/opt/homebrew/sbin"
missing=
command -v mosquitto >/dev/null || missing="$missing mosquitto"
command -v snmpwalk >/dev/null || missing="$missing snmp"
command -v chromium >/dev/null || missing="$missing chromium"
command -v systemd-analyze >/dev/null || missing="$missing systemd"
command -v openssl >/dev/null || missing="$missing openssl"
if command -v dpkg >/dev/null; then  # SUMO's wheel links to these, even without its window.
    for library in libgl1 libx11-6 libxext6 libxrender1 libatomic1; do
        dpkg -s $library >/dev/null 2>&1 || missing="$missing $library"
    done
fi
[ -n "$missing" ] || exit 0

[ "$(id -u)" = 0 ] && as_root=env || as_root="sudo -n env"
if command -v apt-get >/dev/null && $as_root true 2>/dev/null; then
    echo "Installing:$missing"
    $as_root apt-get update -qq
    # shellcheck disable=SC2086
    $as_root DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing >/dev/null && exit 0
fi
echo "Not installed:$missing. To run every test: sudo apt-get install$missing" >&2
[ -z "${CI:-}" ]

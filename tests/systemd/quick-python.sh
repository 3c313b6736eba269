#!/bin/sh
# Python, for install.sh's PYTHON. A new environment sees the dependencies that image.py unpacked on the host.
# The first gets the real pip, which holds those to the pins and builds edge-agent. That takes a minute or more under
# emulation, so in an upgrade `pip install .` is a copy.
set -e
[ "$1 $2" = "-m venv" ] || exec /usr/bin/python3 "$@"
packages=lib/python3.11/site-packages
/usr/bin/python3 -m venv --without-pip "$3"
echo "/opt/unpacked/$packages" >"$3/$packages/unpacked.pth"
if [ -e /opt/edge-agent/venv ]; then
    sed "1s|.*|#!$3/bin/python|" /opt/edge-agent/venv/bin/edge-agent >"$3/bin/edge-agent"
    cp -a /opt/edge-agent/venv/$packages/edge_agent "$3/$packages"
    printf '#!/bin/sh\ncp -r --update edge_agent %s\n' "$3/$packages" >"$3/bin/pip"
else
    sed "1s|.*|#!$3/bin/python|" /opt/unpacked/bin/pip >"$3/bin/pip"
fi
find "$3/bin" -type f -exec chmod +x {} +

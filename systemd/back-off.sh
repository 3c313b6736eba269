#!/bin/sh
# Delays a start that follows close on others: none for the first two, then 4 s, doubling to 256 s.
# Ten minutes of running clears it. systemd's own RestartSteps= needs version 254, and Debian 12 has 252.
trap 'exit 0' TERM # Being stopped while waiting is no failure, but systemd would count death by its signal as one.
record="${RUNTIME_DIRECTORY:?}/starts"
read -r uptime _ </proc/uptime
now=${uptime%.*}
starts=0 last=0
[ -s "$record" ] && read -r starts last <"$record"
[ $((now - last)) -lt 600 ] || starts=0
delay=$((starts < 2 ? 0 : 1 << (starts < 8 ? starts : 8)))
echo "$((starts + 1)) $((now + delay))" >"$record"
if [ "$delay" -gt 0 ]; then
    echo "Started $starts times in quick succession. Waiting $delay s."
    sleep "$delay"
fi
exit 0

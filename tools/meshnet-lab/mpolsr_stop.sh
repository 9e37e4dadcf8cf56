#!/bin/sh
# meshnet-lab runs this as `sh -s MACHINE NODE` to stop one node, and as `sh -s MACHINE` to
# stop all on a machine. Only daemons that mpolsr_start.sh started are stopped.
set -eu

state=${MPOLSR_STATE:-/run/mpolsr-meshnet-lab}

# A process that has exited has no executable, even before it is reaped.
runs() {
    readlink "/proc/$1/exe" 2>/dev/null | grep -q '/mpolsr\( (deleted)\)\?$'
}

if [ $# -ge 2 ]; then
    set -- "$state/$2.pid"
else
    set -- "$state"/*.pid
fi

for file; do
    [ -f "$file" ] || continue
    pid=$(cat "$file")
    tries=0
    while runs "$pid"; do
        case $tries in
        0) kill "$pid" || true ;;
        50) kill -KILL "$pid" || true ;;
        esac
        tries=$((tries + 1))
        sleep 0.1
    done
    rm -f "$file"
done

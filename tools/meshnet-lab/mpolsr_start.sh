#!/bin/sh
# meshnet-lab runs this in each node's namespace as `sh -s MACHINE NODE`, and waits until
# its output closes. Settings for all nodes go in /etc/mpolsr/meshnet-lab.toml.
set -eu

node=$2
state=${MPOLSR_STATE:-/run/mpolsr-meshnet-lab}
config=/etc/mpolsr/meshnet-lab.toml

if mpolsr status >/dev/null 2>&1; then
    echo "mpolsr already runs in $node on $1"
    exit 0
fi

# Machines share no list of addresses, so each node takes its own from its random MAC address.
mac=$(ip -brief link show dev uplink | awk '{ print $3 }')
low=$(echo "$mac" | cut -d: -f4- | tr -d :)
address=10.$((0x$low >> 16)).$((0x$low >> 8 & 255)).$((0x$low & 255))
ip -4 address flush dev uplink
ip address add "$address/32" dev uplink
ip link set uplink up

set -- run uplink --set tun-name=tun0
[ ! -f $config ] || set -- "$@" --config $config
mkdir -p "$state"
setsid mpolsr "$@" </dev/null >"$state/$node.log" 2>&1 &
echo $! >"$state/$node.pid"

# meshnet-lab binds its pings to tun0 if there is one, and looks for the node's address on
# it. Bound to uplink, they would go past the router.
until mpolsr status >/dev/null 2>&1 && ip address replace "$address/32" dev tun0 2>/dev/null; do
    if ! kill -0 $! 2>/dev/null; then
        cat "$state/$node.log" >&2
        exit 1
    fi
    sleep 0.1
done

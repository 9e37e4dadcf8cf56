# shellcheck shell=bash
# NetworkManager, wg-quick with a tunnel for all traffic, and WireGuard as a mesh interface.

# shellcheck source=tools/vm/guest/services.sh
. ./services.sh

endpoint=203.0.113.9

# As a provider's file has it. Nothing answers at the endpoint.
write_tunnel() {
    (umask 077 && cat >/etc/wireguard/wg0.conf) <<END
[Interface]
PrivateKey = $(wg genkey)
Address = 172.31.0.2/32, fd31::2/128
[Peer]
PublicKey = $(wg genkey | wg pubkey)
Endpoint = $endpoint:51820
AllowedIPs = 0.0.0.0/0, ::/0
END
}

is_in_mesh() {
    prints 'dev mpolsr0' ip route get "$1"
}

keep_the_way_to_an_endpoint() {
    local key
    key=$(wg genkey | wg pubkey)
    ip link add wg1 type wireguard
    wg set wg1 peer "$key" endpoint $endpoint:51820
    interrupt router-peer
    start router-peer peer 'sudo mpolsr run mesh0 --announce 203.0.113.0/24'
    echo 'interfaces = ["mesh0", "wg1"]' >/etc/mpolsr/mpolsr.toml
    systemctl start mpolsr
    eventually "the announced network is routed" is_in_mesh 203.0.113.77
    check "the endpoint keeps its own way" not is_in_mesh $endpoint
    wg set wg1 peer "$key" endpoint 203.0.113.77:51820
    eventually "so does one that has roamed" not is_in_mesh 203.0.113.77
    check "the old one is in the mesh again" is_in_mesh $endpoint
}

set_up_neighbours
ip link add uplink up type dummy
ip address add 192.0.2.2/24 dev uplink
ip route add default via 192.0.2.1
write_tunnel
beside wg-quick 'wg-quick up wg0' 'wg-quick down wg0'
beside NetworkManager 'systemctl start NetworkManager' 'systemctl stop NetworkManager'
keep_the_way_to_an_endpoint

# shellcheck shell=bash
# The packaged daemon beside one of Debian's network services, at its defaults and started in either
# order. The main host has that service, and a neighbour in each family on a cable.

set_up_neighbours() {
    local host number=1
    add_main_host main
    add_host peer
    ip link add mesh0 type veth peer name mesh0 netns peer
    for host in main peer; do
        ip -n $host address add "10.77.0.$number/16" brd + dev mesh0
        ip -n $host address add "fd77::$number/64" dev mesh0 nodad
        ip -n $host link set mesh0 up
        number=$((number + 1))
    done
    printf '%s\n' 'interfaces = ["mesh0"]' 'http = "[::]:8080"' >/etc/mpolsr/mpolsr.toml
    start router-peer peer 'sudo mpolsr run mesh0'
}

# crosses ADDRESS OWN: a ping goes out and a connection comes in, both through the mesh.
crosses() {
    prints 'dev mpolsr0' ip route get "$1" && ping -c 1 -W 1 "$1" &&
        prints 'dev mpolsr0' ip -n peer route get "${2//[][]/}" &&
        ip netns exec peer curl -fsS -m 3 -o /dev/null "http://$2:8080/metrics"
}

mesh_works() {
    crosses 10.77.0.2 10.77.0.1 && crosses fd77::2 '[fd77::1]'
}

is_proven() {
    mpolsr doctor --json | jq -e 'map(select(.check == "reach" and .verdict == "ok")) | length == 2'
}

# follow_doctor CASE: runs what it prints about the firewall, each command once, as a user would.
follow_doctor() {
    local commands
    commands=$({ mpolsr doctor --json || true; } |
        jq -r '.[] | select(.check == "firewall") | .fix[]' | awk '!seen[$0]++')
    note "$1: the doctor prints $(grep -c . <<<"$commands" || true) commands"
    step "$commands"
    on main "$commands"
}

# beside NAME START RESET: START brings the service up, and RESET takes it down and back to its defaults.
beside() {
    local order
    for order in before after; do
        [ $order = after ] || $2
        systemctl start mpolsr
        if [ $order = after ]; then
            eventually "the mesh works without $1" mesh_works
            $2
        fi
        follow_doctor "$1, started $order the daemon"
        eventually "the mesh works beside $1" mesh_works
        eventually "the doctor proves the way in each family" is_proven
        check "our nftables table is there" prints mpolsr nft list tables
        systemctl stop mpolsr
        $3
    done
}

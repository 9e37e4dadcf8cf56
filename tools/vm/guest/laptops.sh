# shellcheck shell=bash
# docs/by-hand.md, a function for each section. The second laptop is the main host, so the
# receiver has what a real one has: NetworkManager on an access point, and Debian's uftp.service.

# shellcheck source=tools/vm/guest/transfer.sh
. ./transfer.sh

laptops=(first second third fourth)
declare -A address_of=([first]=10.77.0.1 [second]=10.77.0.2 [third]=10.77.0.3 [fourth]=10.77.0.4)

on_usual_wifi() {
    prints 'SSID: usual' iw dev wlan0 link && ping -c 1 -W 1 192.0.2.1
}

# has_neighbors LAPTOP COUNT
has_neighbors() {
    answers "$1" neighbors "map(select(.state == \"symmetric\" and .mpolsr)) | length == $2"
}

# uftpd_listens CGROUP
uftpd_listens() {
    prints "uftpd.*/$1" ss -Hulpne 'sport = 1044'
}

reaches() {
    on "$1" "ping -c 1 -W 1 ${address_of[$2]}"
}

connect_to_usual_wifi() {
    printf '%s\n' interface=wlan0 ssid=usual channel=6 hw_mode=g >/run/hostapd.conf
    ip -n access-point address add 192.0.2.1/24 dev wlan0
    start hostapd access-point 'sudo hostapd /run/hostapd.conf'
    systemctl start NetworkManager
    nmcli connection add type wifi ifname wlan0 ssid usual ip4 192.0.2.2/24 ipv6.method disabled
    eventually "the main host is on its usual Wi-Fi" on_usual_wifi
}

set_up_laptops() {
    local host
    open_page by-hand.md
    add_main_host second
    for host in first third fourth access-point; do
        add_host $host
    done
    add_radios "${laptops[@]}" access-point
    connect_to_usual_wifi

    follow second 'apt install'
    # As a first installation does. At boot it found no network.
    systemctl restart uftp
    eventually "Debian's uftp.service holds the port" uftpd_listens uftp.service
    check "iw names the interface" prints 'Interface wlan0' on second "$(quoted 'iw dev')"
}

# join_network MODE TEXT: steps 1 and 2, with the block that has this text.
join_network() {
    local laptop commands
    commands=$(block 'address add')
    for laptop in "${laptops[@]}"; do
        follow "$laptop" 'managed no'
        follow "$laptop" "$2"
        type_on "$laptop" "${commands/10.77.0.1/${address_of[$laptop]}}"
        check "$laptop is in $1 mode" in_mode "$laptop" "$1"
    done
}

start_routers() {
    local laptop commands
    commands=$(block 'run wlan0 --http')
    for laptop; do
        start "router-$laptop" "$laptop" "$commands"
    done
}

stop_routers() {
    local laptop
    for laptop; do
        check "Ctrl-C stops the router on $laptop cleanly" interrupt "router-$laptop"
    done
}

start_two_routers() {
    local laptop
    start_routers first second
    for laptop in first second; do
        eventually "$laptop has a neighbour" has_neighbors $laptop 1
    done
    follow first 'mpolsr neighbors'
    type_on second "$(quoted 'sudo mpolsr doctor wlan0')"
    check "the doctor approves of the radio's mode" \
        answers first 'doctor wlan0' 'any(.check == "wifi" and .verdict == "ok")'
}

move_a_file() {
    follow second '--now uftp'
    start receiver second "$(block 'uftpd -d')"
    eventually "the user's receiver holds the port" uftpd_listens test-vm.service
    # Packets are slow to emulate, and the whole file is sent over the relays.
    start_transfer 1M
    finish_transfer
    check "the driver has reported on frames" answers first status \
        '.counters.mac_reports_acknowledged > 0'
    check "the link has a rate" answers first neighbors '.[0].capacity_bps > 0'
}

# How long a ping that is sent ten times a second takes to get its first answer, in milliseconds.
time_to_reach() {
    local start=${EPOCHREALTIME/./}
    on "$1" "ping -q -c 1 -i 0.1 -w 30 ${address_of[$2]}" >/dev/null &&
        echo $(((${EPOCHREALTIME/./} - start) / 1000))
}

# The outage is longer than the router's probes (30 s) and the longest life of an unconfirmed ARP
# entry (53 s) together. After that the kernel would ask once a second.
outlast_an_outage() {
    local outage=90 wait
    start pings first "ping -i 0.1 ${address_of[second]}"
    eventually "the pings are answered" prints 'bytes from' output_of pings
    cut_link first second
    eventually "the driver reports lost frames" answers first status '.counters.mac_reports_lost > 0'
    eventually "the link is withdrawn" prints withdrawn: output_of router-first
    # 802.11s soon drops its own path to the neighbour, and then neither sends nor reports.
    if in_mode first IBSS; then
        check "the reports did that" prints 'withdrawn: the link layer' output_of router-first
    fi
    sleep $outage
    check "the neighbour's hardware address is still known" \
        prints "lladdr $(mac_of second)" ip -n first neighbour show "${address_of[second]}" dev wlan0
    set_range first second 1
    wait=$(time_to_reach first second) || fail "the link did not return"
    note "after an outage of $outage s, the link returned in $wait ms"
    interrupt pings
}

# Whether a laptop's router has sent no unicast of its own for longer than it holds an answer back.
is_quiet() {
    local before
    before=$(counter "$1" mac_reports_acknowledged) && sleep 2 &&
        [ "$(counter "$1" mac_reports_acknowledged)" = "$before" ]
}

# Plain IP asks for no report on each frame, and so only the driver's count of failures can tell.
notice_lost_packets() {
    stop_routers first
    start router-first first 'sudo mpolsr run wlan0 --encap plain --set link-acks=false --set neighbor-probing=false'
    eventually "the first laptop has its neighbour again" has_neighbors first 1
    eventually "it reaches the second" reaches first second
    # An answer that is still owed would be reported lost, and fail the link first.
    eventually "it owes the second nothing" is_quiet first
    start events first 'sudo stdbuf -oL iw event'
    start pings first "sudo ping -q -i 0.02 ${address_of[second]}"
    cut_link first second
    eventually "the driver sends a CQM event" prints "didn't ACK" output_of events
    eventually "that fails the link" prints 'suspected: the link layer reports' output_of router-first
    check "no frame was reported lost" answers first status '.counters.mac_reports_lost == 0'
    set_range first second 1
    # The status of a ping that got no answer.
    interrupt pings || [ $? -eq 1 ]
    interrupt events || [ $? -eq 130 ]
    stop_routers first
    start_routers first
}

add_relays() {
    local laptop
    start_routers third fourth
    for laptop in "${laptops[@]}"; do
        eventually "$laptop has three neighbours" has_neighbors "$laptop" 3
    done
    cut_link first second
    eventually "the paths lead over the relays" answers first 'paths 10.77.0.2' \
        '.carrier == "header" and (.paths | all(.nodes | length > 2) and length >= 2)'
    eventually "the first laptop reaches the second" reaches first second
    start watch first "$(block --watch)"
    eventually "--watch shows a relay" prints '10\.77\.0\.[34]' output_of watch
    interrupt watch || [ $? -eq 130 ]
    check "the map is served" prints '<html' on first 'curl -fsS http://127.0.0.1:8080'
}

# The fourth laptop keeps running without the key.
keep_others_out() {
    local commands laptop
    commands=$(block keygen)
    stop_routers first second third
    set_range first second 1
    type_on first "$(head -n -1 <<<"$commands")"
    for laptop in first second third; do
        [ $laptop = first ] || cp -p /home/first/mesh.key /home/$laptop/
        start router-$laptop $laptop "$(tail -n 1 <<<"$commands")"
    done
    eventually "laptops with the key are neighbours" has_neighbors first 2
    eventually "they reach each other" reaches first second
    eventually "the laptop without it is heard and refused" answers first status \
        '.keyed and any(.problems[]; .address == "10.77.0.4" and .kind == "no-key")'
    check "it cannot reach them" not reaches fourth first
}

go_back() {
    local laptop
    stop_routers "${laptops[@]}"
    for laptop in "${laptops[@]}"; do
        follow "$laptop" 'type managed'
        check "$laptop is in managed mode" in_mode "$laptop" managed
    done
    eventually "the second laptop is back on its usual Wi-Fi" on_usual_wifi
}

# Everything after step 2.
use_the_mesh() {
    start_two_routers
    move_a_file
    outlast_an_outage
    if in_mode first IBSS; then
        notice_lost_packets
    fi
    add_relays
    cut_during_transfer
    keep_others_out
    go_back
}

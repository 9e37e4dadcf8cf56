# shellcheck shell=bash
# The short way of docs/laptops.md: three laptops in a line, each with Avahi. The first is the main
# host, with NetworkManager on an access point. The second has wpa_supplicant alone.

# shellcheck source=tools/vm/guest/laptops.sh
. ./laptops.sh

declare -A wifi_of

# All that `join` changes on a laptop.
wifi_state() {
    ip netns exec "$1" bash -c 'iw dev wlan0 info | grep -E "type|ssid"; ip -4 -brief address
        ip -4 route show table all; ip rule; tc qdisc show ingress; nft list tables'
}

is_as_it_was() {
    diff <(echo "${wifi_of[$1]}") <(wifi_state "$1")
}

# with_own_name LAPTOP COMMAND: a script that runs it under the laptop's host name.
with_own_name() {
    echo "exec sudo unshare -u sh -c 'hostname $1; exec ${2#sudo }'"
}

# join_on LAPTOP COMMAND [PASSPHRASE]
join_on() {
    start "join-$1" "$1" "$(with_own_name "$1" "$2") <<<'${3-four words will do}'"
}

has_joined() {
    prints 'Ctrl-C leaves' output_of "join-$1"
}

set_up() {
    local laptop
    open_page laptops.md
    add_main_host first
    for laptop in second third access-point; do
        add_host $laptop
    done
    add_radios first second third access-point
    set_range first third 0
    echo '127.0.0.1 first second third' >>/etc/hosts
    hostname first
    connect_to_usual_wifi

    printf '%s\n' ctrl_interface=/run/second 'network={' 'ssid="usual"' key_mgmt=NONE '}' \
        >/run/supplicant.conf
    mkdir /run/second
    # shellcheck disable=SC2016 # the script expands it
    printf '%s\n' '#!/bin/sh' 'exec /sbin/wpa_cli -p /run/second "$@"' >/usr/local/lib/wpa_cli
    chmod +x /usr/local/lib/wpa_cli
    start supplicant second 'sudo wpa_supplicant -i wlan0 -c /run/supplicant.conf'
    eventually "the second laptop is on the usual Wi-Fi" \
        prints 'SSID: usual' ip netns exec second iw dev wlan0 link
    ip -n second address add 192.0.2.3/24 dev wlan0
    ip -n second route add default via 192.0.2.1

    systemctl start avahi-daemon
    sed 's/^\[server\]/&\nenable-dbus=no/' /etc/avahi/avahi-daemon.conf >/run/avahi.conf
    start avahi third "$(with_own_name third \
        'unshare -m sh -c "mount -t tmpfs none /run/avahi-daemon; exec avahi-daemon -f /run/avahi.conf"')"
    mkdir -p /run/sshd /home/user/.ssh
    ssh-keygen -q -t ed25519 -N '' -f /home/user/.ssh/id_ed25519
    cp /home/user/.ssh/{id_ed25519.pub,authorized_keys}
    printf '%s\n' 'StrictHostKeyChecking no' 'KexAlgorithms curve25519-sha256' >/home/user/.ssh/config
    chown -R user /home/user
    start sshd third 'sudo /usr/sbin/sshd -D -e'
    for laptop in first second third; do
        wifi_of[$laptop]=$(wifi_state $laptop)
    done
}

# The second laptop's wpa_cli finds its own supplicant, as on a host of its own.
join_all() {
    local laptop
    typed_at=${EPOCHREALTIME/./}
    join_on third "$1"
    join_on second "env PATH=/usr/local/lib:$PATH ${1#sudo }"
    join_on first "$1"
    for laptop in first second third; do
        eventually "$laptop has joined" has_joined $laptop
    done
}

leave_all() {
    local laptop
    for laptop in first second third; do
        check "Ctrl-C ends join on $laptop cleanly" interrupt "join-$laptop"
        eventually "$laptop is as it was" is_as_it_was $laptop
    done
    check "the usual Wi-Fi works" on_usual_wifi
}

use_names() {
    local wait commands
    commands=$(block 'scp ')
    eventually "third.local answers" on first 'ping -c 1 -W 1 third.local'
    wait=$(((${EPOCHREALTIME/./} - typed_at) / 1000))
    note "$1: third.local answered $wait ms after join was typed"
    check "that is within 10 s" test "$wait" -lt 10000
    on first 'head -c 1M /dev/urandom >photos.zip'
    type_on first "${commands//kitchen/third}"
    check "the file has arrived whole" cmp /home/{first,user}/photos.zip
    rm /home/user/photos.zip
    eventually "the third is shown, two hops away" prints '\+ third .* 2 hops' output_of join-first
    output_of join-first
}

send_to_all() {
    local laptop commands
    commands=$(block 'uftpd -d -D')
    for laptop in second third; do
        start "receiver-$laptop" $laptop "$commands"
    done
    eventually "both receivers have joined the group" answers first topology \
        '[.nodes[].groups[] | select(. == "230.4.4.1")] | length >= 2'
    follow first 'uftp -R'
    for laptop in second third; do
        check "$laptop has the file" cmp /home/{first,$laptop/inbox}/photos.zip
        interrupt "receiver-$laptop" || true
    done
}

refuse() {
    local before
    before=$(wifi_state first)
    join_on first 'mpolsr join picnic --channel 52'
    check "a channel that needs radar detection is refused" not await join-first
    check "the card's channels are named" prints 'channels are: 1, 2, 3' output_of join-first
    check "nothing has changed" test "$before" = "$(wifi_state first)"

    rfkill block "$(cat /sys/class/ieee80211/phy0/rfkill*/index)"
    join_on first 'mpolsr join picnic --open'
    check "a radio that is switched off does not join" not await join-first
    check "the remedy is named" prints 'rfkill unblock' output_of join-first
    rfkill unblock wifi
    eventually "the first laptop is as it was" is_as_it_was first
}

survive_a_kill() {
    local router
    join_on third "$1" 'some other words'
    join_on first "$1"
    set_range first third 1
    eventually "a wrong passphrase is named" prints 'wrong passphrase' output_of join-third
    check "Ctrl-C ends it" interrupt join-third
    ip link set wlan0 down
    eventually "a radio that is set down comes back" prints 'ssid picnic' iw dev wlan0 info
    router=$(on first 'mpolsr status --json' | jq .pid)
    kill_job join-first "$router"
    check "the radio is still in the cell" in_mode first IBSS
    follow first 'mpolsr leave'
    eventually "the first laptop is as it was" is_as_it_was first
    check "the usual Wi-Fi works" on_usual_wifi
}

set_up
join=$(block 'mpolsr join picnic')
join_all "$join"
check "it says which network it leaves" prints 'leave the network wifi-wlan0' output_of join-first
check "the radios are ad hoc" in_mode first IBSS
use_names 'ad hoc'
send_to_all
leave_all
join_all "$join --mode mesh --channel 11"
check "the radios use 802.11s" in_mode first 'mesh point'
use_names 802.11s
leave_all
refuse
survive_a_kill "$join"
check_page_is_covered

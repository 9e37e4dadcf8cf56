# shellcheck shell=bash
# Radios of mac80211_hwsim. Two hear each other if their group masks share a bit, so each pair
# has a bit of its own. The 64 bits are enough for eight radios.

declare -A radio_of mask_of

# Gives each of these hosts a radio called wlan0, in range of all the others.
add_radios() {
    local host other number=0
    (($# <= 8)) || fail "there can be eight radios at most"
    modprobe mac80211_hwsim radios=$#
    udevadm settle
    for host; do
        radio_of[$host]=$number
        mask_of[$host]=0
        ip link set "wlan$number" name "radio$number"
        iw phy "phy$number" set netns name "$host"
        number=$((number + 1))
    done
    for host; do
        ip -n "$host" link set "radio${radio_of[$host]}" name wlan0
        for other; do
            [[ $host > $other ]] || continue
            set_range "$host" "$other" 1
        done
    done
}

# set_range HOST HOST 0|1
set_range() {
    local a=${radio_of[$1]} b=${radio_of[$2]} heard=$3 bit host
    bit=$((a < b ? a * 8 + b : b * 8 + a))
    for host in "$1" "$2"; do
        mask_of[$host]=$((${mask_of[$host]} & ~(1 << bit) | heard << bit))
        echo "${mask_of[$host]}" >"/sys/kernel/debug/ieee80211/phy${radio_of[$host]}/hwsim/group"
    done
}

# Neither end is told: frames just stop arriving.
cut_link() {
    set_range "$1" "$2" 0
    step "$1 and $2 are out of range"
}

mac_of() {
    ip -n "$1" -brief link show wlan0 | awk '{ print $3 }'
}

# station HOST PEER FIELD: one of the kernel's counters, such as "rx bytes" or "tx failed".
station() {
    ip netns exec "$1" iw dev wlan0 station get "$(mac_of "$2")" |
        awk -F: -v field="$3" '$1 == "\t" field { print $2 + 0; found = 1 } END { exit !found }'
}

# in_mode HOST MODE
in_mode() {
    prints "type $2\$" ip netns exec "$1" iw dev wlan0 info
}

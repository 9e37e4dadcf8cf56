# shellcheck shell=bash
# The UFTP transfer of docs/by-hand.md from the first laptop to the second, and a cut during it.

megabyte=1000000

# start_transfer SIZE
start_transfer() {
    local commands
    commands=$(block 'uftp -I')
    rm -f /tmp/inbox/*
    start sender first "${commands/10M/$1}"
}

finish_transfer() {
    local sent received
    check "the sender succeeds" await sender
    sent=$(output_of sender | tail -n 1)
    eventually "the file is in the inbox" test -f /tmp/inbox/test.bin
    received=$(on second "$(quoted 'sha256sum /tmp/inbox/test.bin')")
    check "the checksums agree: $sent, $received" test "${sent%% *}" = "${received%% *}"
}

# What the second laptop's radio has received from a relay.
bytes_from() {
    station second "$1" 'rx bytes'
}

# has_brought RELAY BYTES
has_brought() {
    (($(bytes_from "$1") >= $2))
}

# Prints a relay that has carried two megabytes more than these counts of the two.
busy_relay() {
    if has_brought third $(($1 + 2 * megabyte)); then
        echo third
    else
        has_brought fourth $(($2 + 2 * megabyte)) && echo fourth
    fi
}

# The longest wait between two of the file's blocks in a capture, in milliseconds.
longest_gap() {
    tcpdump -ttnr "$1" 2>/dev/null |
        awk 'NR > 1 && $1 - last > gap { gap = $1 - last } { last = $1 }
            END { printf "%d\n", gap * 1000; exit NR < 2 }'
}

# The sum of a field over the sender's lines that match.
sender_sum() {
    output_of sender | awk -v field="$2" "/$1/"' { sum += $field } END { print sum + 0 }'
}

# Cuts the second hop, of which the sender can see nothing. The radios' own counters show that
# the file was on that link before, and on the other one after.
cut_during_transfer() {
    local counts busy spare=third restored at_cut spare_at_cut gap repeated sent lost laptop
    start capture second \
        'sudo tcpdump -Z root -ni mpolsr0 -s 64 -w /run/blocks.pcap dst port 1044 and greater 1000'
    eventually "tcpdump listens" prints 'listening on' output_of capture
    counts=("$(bytes_from third)" "$(bytes_from fourth)")
    start_transfer 10M
    eventually "a relay carries the file" busy_relay "${counts[@]}"
    busy=$(busy_relay "${counts[@]}")
    [ "$busy" = fourth ] || spare=fourth
    restored=$(counter "$busy" packets_restored)

    cut_link "$busy" second
    at_cut=$(bytes_from "$busy")
    spare_at_cut=$(bytes_from $spare)
    finish_transfer
    interrupt capture

    restored=$(($(counter "$busy" packets_restored) - restored))
    gap=$(longest_gap /run/blocks.pcap)
    # A repeat is not proof of loss: uftpd also discards a block that comes late.
    repeated=$(sender_sum '^Got [0-9]+ NAKs' 2)
    sent=$(($(sender_sum '^Bytes: .* Blocks: ' 4) + repeated))
    lost=$((sent - $(tcpdump -nr /run/blocks.pcap 2>/dev/null | wc -l)))
    for laptop in first "$busy" second; do
        on "$laptop" 'mpolsr status --json' |
            jq -cM '{address} + (.counters + .drops | with_entries(select(.value > 0)))'
    done
    note "the cut: a gap of $gap ms, and $restored packets taken back from the link"
    note "of $sent blocks, $lost were lost and UFTP repeated $repeated"
    check "nothing crossed the link after the cut" test "$(bytes_from "$busy")" -eq "$at_cut"
    check "the other relay carried the rest" has_brought $spare $((spare_at_cut + 5 * megabyte))
    check "packets were on the link when it was cut" test "$restored" -gt 0
    check "as many blocks arrived as were sent" test "$lost" -eq 0
    check "the gap was under a second" test "$gap" -lt 1000
}

# shellcheck shell=bash
# Debian's nftables service, ufw and firewalld.

# shellcheck source=tools/vm/guest/services.sh
. ./services.sh

reset_ufw() {
    ufw --force reset >/dev/null
    nft flush ruleset
}

start_firewalld() {
    systemctl start firewalld
    eventually "firewalld has loaded its rules" prints filter_IN_public nft list chains
}

reset_firewalld() {
    systemctl stop firewalld
    rm -f /etc/firewalld/zones/*
}

set_up_neighbours
beside nftables.service 'systemctl start nftables' 'systemctl stop nftables'
beside ufw 'ufw --force enable' reset_ufw
beside firewalld start_firewalld reset_firewalld

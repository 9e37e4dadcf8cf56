# shellcheck shell=bash
# Takes commands from a page of docs/, so that the page is what gets tested. A block is a run of
# indented lines, and is named by any text that no other block has.

# Splits a page into its blocks.
open_page() {
    page=/vm/docs/$1
    rm -rf /run/page
    mkdir -p /run/page/{blocks,used}
    awk '/^    / { if (!first) first = NR; print substr($0, 5) >"/run/page/blocks/" first; next }
        { first = 0 }' "$page"
}

# block TEXT: prints the block.
block() {
    local found
    mapfile -t found < <(grep -lF -- "$1" /run/page/blocks/*)
    [ ${#found[@]} -eq 1 ] || fail "${#found[@]} blocks of ${page##*/} have '$1'"
    tee "/run/page/used/${found[0]##*/}" <"${found[0]}"
}

# quoted COMMAND: prints it, if the page's prose has it.
quoted() {
    grep -qF -- "\`$1\`" "$page" || fail "${page##*/} does not say '$1'"
    echo "$1"
}

# type_on HOST COMMANDS: runs them with no pause between, as when they are pasted.
type_on() {
    local commands=$2
    [ -n "$commands" ] || fail "there is nothing to type on $1"
    # From any other namespace, these would reach the main host's services.
    is_main_host "$1" || commands=$(sed -E '/^sudo (nmcli|systemctl) /d' <<<"$commands")
    on "$1" "PS4='$1\$ '; set -x; $commands" || fail "a command of ${page##*/} failed on $1"
}

# follow HOST TEXT: runs the block.
follow() {
    type_on "$1" "$(block "$2")"
}

# Fails if the page has a block that the test did not take.
check_page_is_covered() {
    check "every block of ${page##*/} was taken" diff -rN /run/page/{used,blocks}
}

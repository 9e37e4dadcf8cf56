# shellcheck shell=bash
# Waiting, checking and reporting. A command that fails also fails the test.

step() {
    echo "[$SECONDS s] $*"
}

# A line that the host shows even if the test passes.
note() {
    echo "NOTE: $*"
}

fail() {
    echo "FAILED: $*" >&2
    exit 1
}

# check WHAT COMMAND...
check() {
    "${@:2}" || fail "not true: $1"
    step "ok: $1"
}

# eventually WHAT COMMAND...: waits until the command succeeds.
eventually() {
    local patience=60 start=$SECONDS output
    until output=$("${@:2}" 2>&1); do
        if ((SECONDS - start > patience)); then
            echo "$output"
            fail "waited $patience s in vain until $1"
        fi
        sleep 0.5
    done
    step "ok: $1"
}

not() {
    ! "$@"
}

# prints PATTERN COMMAND...: whether it succeeds, with a line that matches.
prints() {
    local output
    output=$("${@:2}") && grep -qE -- "$1" <<<"$output"
}

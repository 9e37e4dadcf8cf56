# shellcheck shell=bash
# Hosts are network namespaces, each with a home directory. Commands run there as an ordinary
# user who may use sudo.

declare -A job_pids
mkdir /run/jobs

add_host() {
    ip netns add "$1"
    ip -n "$1" link set lo up
    install -d -o user "/home/$1"
}

# Names the guest's own namespace: the one host that has systemd's services.
add_main_host() {
    ip netns attach "$1" $$
    install -d -o user "/home/$1"
}

is_main_host() {
    [ "/run/netns/$1" -ef /proc/1/ns/net ]
}

# enter HOST SCRIPT: becomes the script, as the leader of a process group that obeys Ctrl-C.
enter() {
    exec ip netns exec "$1" setsid setpriv --reuid=user --regid=user --init-groups \
        env --default-signal --chdir="/home/$1" HOME="/home/$1" bash -e -o pipefail -c "$2"
}

# on HOST SCRIPT
on() {
    (enter "$@")
}

# start JOB HOST SCRIPT: runs it in the background, as in another terminal.
start() {
    step "$2 starts $1: $3"
    enter "$2" "$3" &>"/run/jobs/$1" &
    job_pids[$1]=$!
}

output_of() {
    cat "/run/jobs/$1"
}

running() {
    kill -0 -- "-${job_pids[$1]}" 2>/dev/null
}

# Waits for a job to end, and gives its status.
await() {
    eventually "$1 has ended" not running "$1"
    wait "${job_pids[$1]}"
}

# Presses Ctrl-C on a job, and gives its status.
interrupt() {
    running "$1" || fail "$1 ended before it was told to"
    kill -INT -- "-${job_pids[$1]}"
    await "$1"
}

# kill_job JOB [PROCESS...]: kill -9 for all of it and these, at once.
kill_job() {
    kill -KILL -- "-${job_pids[$1]}" "${@:2}"
    await "$1" || true
}

show_jobs() {
    local log
    for log in /run/jobs/*; do
        echo "--- ${log##*/}"
        tail -n 25 "$log"
    done
}

# answers HOST COMMAND FILTER: whether jq's filter holds for `mpolsr COMMAND --json`.
answers() {
    local json
    json=$(on "$1" "mpolsr $2 --json") || return
    jq -e "$3" <<<"$json" >/dev/null || {
        echo "$json"
        return 1
    }
}

# counter HOST NAME
counter() {
    on "$1" 'mpolsr status --json' | jq -e ".counters.$2"
}

# shellcheck shell=bash
# What the scripts in tools/ and .ci/run share. Source it from the project's root.

say() {
    printf '==> %s\n' "$*" >&2
}

die() {
    printf 'error: %s\n' "$*" >&2
    exit 1
}

as_root() {
    if [ "$(id -u)" -eq 0 ]; then
        "$@"
    else
        command -v sudo >/dev/null || die "this step needs root, and there is no sudo: $*"
        sudo "$@"
    fi
}

# Installs the Debian packages that are missing, and says so first.
install_packages() {
    local package missing=()
    if ! command -v dpkg-query >/dev/null; then
        say "not Debian or Ubuntu; assuming that these are installed: $*"
        return
    fi
    for package; do
        [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] ||
            missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    say "installing with apt-get: ${missing[*]}"
    as_root apt-get update -qq
    as_root env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends --no-remove "${missing[@]}"
    # The package starts a server that takes files from anyone. The lab runs its own.
    if [[ " ${missing[*]} " == *" uftp "* && -d /run/systemd/system ]]; then
        say "turning off the uftp service that the package has just started"
        as_root systemctl disable --now uftp
    fi
}

# Unpacks a package into a directory, with those that it needs and this host lacks.
unpack_package() {
    local package=$1 directory=$2 needed archive
    needed=$(apt-get install --simulate --no-install-recommends "$package" |
        awk '$1 == "Inst" { print $2 }')
    mkdir -p "$directory"
    (cd "$directory" && xargs apt-get download -qq -o APT::Sandbox::User=root <<<"$needed")
    for archive in "$directory"/*.deb; do
        dpkg-deb -x "$archive" "$directory"
        rm "$archive"
    done
}

# Installs what building the project and running the lab need, and any packages named.
prepare() {
    command -v cargo >/dev/null || die "cargo is not on PATH; install Rust with rustup"
    install_packages gcc libc6-dev iproute2 iptables iputils-ping iperf3 "$@"
}

#!/usr/bin/env bash
# Installs or upgrades cellgauge on a Debian gateway. `install.sh --help` says how.
#
# Each run builds an environment of its own under /opt/cellgauge.d, and tries it as the service's
# user. Only then does the link /opt/cellgauge move to it, in one rename. So a failure or a power
# cut leaves either the old version or the new one, whole.
set -euo pipefail
umask 022

ROOT=${CELLGAUGE_INSTALL_ROOT:-} # the tests install under a folder of their own
DEPLOY=$(dirname "$(realpath "$0")")
CURRENT=$ROOT/opt/cellgauge
VERSIONS=$ROOT/opt/cellgauge.d
BY_HAND=$ROOT/opt/cellgauge.by-hand
STATE=$ROOT/var/lib/cellgauge
UNIT=$ROOT/etc/systemd/system/cellgauge.service
BRIDGE_UNIT=$ROOT/etc/systemd/system/cellgauge-bridge.service

usage() {
    cat <<'TEXT'
Usage: sudo deploy/install.sh [--extras LIST] [--python PATH] [--kernels FILE] [SOURCE]

Installs cellgauge as a systemd service. Run it again to upgrade: state and config are kept.

  SOURCE          A checkout, a wheel or a git URL. By default, the checkout of this script.
  --extras LIST   Optional parts, such as buses,sparkplug,formats. By default, those installed now.
                  With buses, the bridge from CAN and Modbus becomes a second service.
  --python PATH   Python 3.11 or later. By default, /usr/bin/python3.
  --kernels FILE  What `cellgauge compile` built on another machine. Without it they are built
                  here, which takes 400 MB of memory, and installs g++ and python3-dev.
TEXT
}

say() { printf '%s\n' "$@" >&2; }

refuse() {
    say "error: $*"
    exit 2
}

read_arguments() {
    python=/usr/bin/python3 extras=$(installed_extras) kernels='' source=
    while (($#)); do
        case $1 in
        -h | --help) usage && exit ;;
        --extras=* | --python=* | --kernels=*) set -- "${1%%=*}" "${1#*=}" "${@:2}" && continue ;;
        --extras | --python | --kernels) (($# > 1)) || refuse "$1 needs a value" ;;&
        --extras) extras=${2// /} && shift ;;
        --python) python=$2 && shift ;;
        --kernels) [[ -f $2 ]] || refuse "there is no file $2: give the one that compile printed" ;;&
        --kernels) kernels=$2 && shift ;;
        -*) refuse "there is no option $1: see --help" ;;
        *) [[ -z $source ]] || refuse "give one source, not both $source and $1" ;;&
        *) source=$1 ;;
        esac
        shift
    done
    source=${source:-$(dirname "$DEPLOY")}
}

installed_extras() {
    if [[ -f $CURRENT/extras ]]; then
        cat "$CURRENT/extras"
    elif compgen -G "$CURRENT/lib/*/site-packages/NewareNDA" >/dev/null; then # made by hand
        echo formats
    fi
}

# Sets `requirement` to pip's arguments for the source.
read_source() {
    local wanted=${extras:+[$extras]}
    if [[ -f $source/pyproject.toml || (-f $source && $source == *.whl) ]]; then
        source=$(realpath "$source")
        requirement=("$source$wanted")
        if [[ -f $source/constraints.txt ]]; then
            requirement+=(--constraint "$source/constraints.txt")
        fi
    elif [[ $source == *://* ]]; then
        [[ $source == *.whl ]] || source=git+${source#git+}
        # Debian 12's pip takes no URL without a host.
        requirement=("cellgauge$wanted @ ${source/file:\/\/\//file://localhost/}")
    else
        refuse "$source is not a checkout, a wheel or a git URL (https://..., ssh://...)"
    fi
}

check_machine() {
    # Not uname: 32-bit Raspberry Pi OS runs on a 64-bit kernel.
    [[ $(getconf LONG_BIT) == 64 ]] ||
        refuse "this system is 32-bit, and ONNX Runtime has no wheel for it: install a 64-bit one"
    [[ $(id -u) == 0 ]] || refuse "this needs root: run it with sudo"
    [[ -f $DEPLOY/systemd/cellgauge.service ]] ||
        refuse "the unit is not beside this script: copy the whole folder deploy/"
    command -v systemctl >/dev/null || refuse "this system has no systemd: use deploy/container/"
    [[ -L $CURRENT || ! -e $CURRENT || -f $CURRENT/pyvenv.cfg ]] ||
        refuse "$CURRENT is in the way, and is no installation: move it elsewhere"
}

check_python() {
    [[ $python != /usr/bin/python3 || -x $python ]] || install_package python3-venv
    local path
    path=$(command -v "$python") || refuse "there is no $python: give another with --python"
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        refuse "$python is $("$python" --version 2>&1), and cellgauge needs 3.11 or later:" \
            "upgrade to Debian 12, or give a newer one with --python"
    [[ ! $(realpath "$path") =~ ^/(home|root)/ ]] ||
        refuse "the service cannot see home folders: give --python one that lies elsewhere"
    "$python" -c 'import ensurepip' 2>/dev/null || install_package python3-venv
}

install_package() {
    say "Installing Debian's $*"
    apt-get update -qq || true # an archive that is down may not be the one we need
    DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "$@" >/dev/null
}

# put FILE: standard input becomes the file, whole or not at all.
put() {
    mkdir -p "$(dirname "$1")"
    cat >"$1.new"
    sync "$1.new"
    mv "$1.new" "$1"
}

# link TARGET NAME, in one rename.
link() {
    ln -sfn "$1" "$2.new"
    mv -T "$2.new" "$2"
}

# unit_path NAME: the path that the unit, or the last drop-in to set it, gives that variable.
unit_path() {
    local value
    value=$(grep -hs '^Environment=' "$DEPLOY/systemd/cellgauge.service" "$UNIT" "$UNIT.d"/*.conf |
        grep -oP "(?<=\"$1=)[^\"]+|(?<=[= ]$1=)\S+" | tail -n 1) || true
    echo "$ROOT$value"
}

as_service() {
    runuser -u cellgauge -- env --chdir=/ CELLGAUGE_CONFIG="$config" CELLGAUGE_CACHE="$cache" "$@"
}

has_buses() { [[ ,$extras, == *,buses,* ]]; }

add_user_and_folders() {
    put "$ROOT/etc/sysusers.d/cellgauge.conf" <"$DEPLOY/systemd/cellgauge.sysusers"
    systemd-sysusers cellgauge.conf
    if has_buses; then
        put "$ROOT/etc/sysusers.d/cellgauge-bridge.conf" <"$DEPLOY/systemd/cellgauge-bridge.sysusers"
        systemd-sysusers cellgauge-bridge.conf
    fi
    local folder
    for folder in "$STATE" "$cache"; do
        if [[ ! -d $folder ]]; then install -d -m 750 "$folder"; fi
        chown cellgauge: "$folder"
    done
}

host_name() { uname -n | tr -cd 'A-Za-z0-9._-'; }

# The sample, under this host's name. Its batteries are commented out: they are not this site's.
add_config() {
    [[ ! -e $config ]] || return 0
    mkdir -p "$ROOT/etc/cellgauge"
    sed -e "s/\"gw01\"/\"$(host_name)\"/" -e '/^\[\[battery\]\]/,/^$/s/^[^#]/#&/' \
        "$DEPLOY/cellgauge.toml" | put "$config"
    # For `cellgauge setup`. The service itself cannot write here: its unit makes /etc read-only.
    chown cellgauge: "$ROOT/etc/cellgauge"
}

# The version before the current one, what an interrupted run left, and their kernels.
remove_unused() {
    find "$VERSIONS/" -mindepth 1 -maxdepth 1 ! -name "$(basename "$(realpath "$CURRENT")")" \
        -exec rm -rf {} +
    if [[ -f $CURRENT/pyvenv.cfg ]]; then
        as_service find "$cache" -path "$cache/kernels-*.nb[ic]" ! -newer "$CURRENT/pyvenv.cfg" \
            -delete || true
    fi
}

build_environment() {
    say "Installing cellgauge${extras:+[$extras]}"
    [[ $source != git+* ]] || command -v git >/dev/null || install_package git
    "$python" -m venv "$new"
    # /tmp may be in memory, which the wheels would fill.
    TMPDIR=${TMPDIR:-/var/tmp} "$new/bin/python" -m pip install --quiet --no-cache-dir \
        --disable-pip-version-check --prefer-binary "${requirement[@]}"
    echo "$extras" >"$new/extras"
    cp "$DEPLOY"/systemd/*.service "$new/"
}

# Into the environment, where every user's commands find them. The service runs without them too.
compile_kernels() {
    local folder=$new/share/cellgauge
    local headers='import sysconfig; print(sysconfig.get_path("include"))'
    if [[ -n $kernels ]]; then
        install -D -m 644 -t "$folder" "$kernels"
        # With no compiler in reach, this succeeds only if the file loads.
        CELLGAUGE_CACHE=$folder PATH='' "$new/bin/cellgauge" compile &>/dev/null ||
            refuse "$kernels does not fit: build it with this version of cellgauge and of Python," \
                "on this architecture, and keep its name"
    elif ! command -v g++ >/dev/null || [[ ! -f $("$python" -c "$headers")/Python.h ]]; then
        install_package g++ python3-dev || true
    fi
    CELLGAUGE_CACHE=$folder "$new/bin/cellgauge" compile >/dev/null ||
        say "Going on without compiled kernels, so the service takes about twice the memory."
}

try_environment() {
    say "Checking the config and loading the kernels"
    as_service "$new/bin/python" -I - "$extras" <"$DEPLOY/trial.py"
    version=$(as_service "$new/bin/cellgauge" --version)
}

# add_unit FILE: a unit that the user has edited is kept.
add_unit() {
    local name=${1##*/}
    if [[ ! -e $1 ]] || cmp -s "$1" "$CURRENT/$name"; then
        put "$1" <"$new/$name"
    elif ! cmp -s "$1" "$new/$name"; then
        say "Kept your own $1. This version's is $CURRENT/$name."
    fi
}

add_units() {
    add_unit "$UNIT"
    [[ -e $CURRENT ]] || systemctl enable --quiet cellgauge
    if [[ -e $BRIDGE_UNIT ]]; then
        add_unit "$BRIDGE_UNIT"
    elif has_buses; then
        add_unit "$BRIDGE_UNIT"
        systemctl enable --quiet cellgauge-bridge
    fi
}

# Sets `previous`, which is empty at the first install.
switch_over() {
    sync --file-system "$new" "$cache" "$UNIT"
    if [[ -L $CURRENT || ! -e $CURRENT ]]; then
        previous=$(readlink "$CURRENT") || true
        link "$new" "$CURRENT"
    else
        take_over
    fi
    mkdir -p "$ROOT/usr/local/bin"
    link "$CURRENT/bin/cellgauge" "$ROOT/usr/local/bin/cellgauge"
    sync --file-system "$CURRENT"
}

# A rename cannot put a link in a folder's place, but Linux can exchange the two in one step.
take_over() {
    ln -sfnT "$new" "$BY_HAND"
    "$python" - "$BY_HAND" "$CURRENT" <<'PYTHON'
import ctypes, os, sys
AT_FDCWD, RENAME_EXCHANGE = -100, 2
link, folder = map(os.fsencode, sys.argv[1:])
if ctypes.CDLL(None).renameat2(AT_FDCWD, link, AT_FDCWD, folder, RENAME_EXCHANGE):
    sys.exit(f"error: cannot replace {sys.argv[2]}: stop the service and move that folder away")
PYTHON
    previous=$BY_HAND
    say "The environment made by hand is now $BY_HAND. Delete it when you like."
}

# A unit that is starting, or waits to start again, is "activating", and is-active fails for it.
is_running() {
    local state
    [[ -d $ROOT/run/systemd/system ]] || return 1
    state=$(systemctl is-active "$1") || [[ $state == activating ]]
}

restart_or_go_back() {
    say "Restarting the service"
    systemctl restart cellgauge && return
    say "error: $version did not start: see journalctl -u cellgauge"
    if [[ -n $previous ]]; then
        link "$previous" "$CURRENT"
        systemctl restart cellgauge || say "error: the previous version did not start either"
    fi
    exit 1
}

# It must not go on in an environment that the next upgrade deletes.
restart_bridge() {
    if [[ -e $BRIDGE_UNIT ]] && is_running cellgauge-bridge; then
        say "Restarting the bridge"
        systemctl restart cellgauge-bridge && return
        say "error: $version is installed, but its bridge did not start:" \
            "see journalctl -u cellgauge-bridge"
        exit 1
    fi
}

remove_if_unused() {
    [[ ! $new -ef $CURRENT ]] || return 0
    rm -rf "$new"
    say "Nothing was installed. Any earlier version stays in place, with its state and config."
}

say_what_next() {
    say "" "$version is installed."
    if as_service test -w "$(dirname "$config")"; then
        say "Find your batteries and write the config, unless you have done so:" \
            "  sudo -u cellgauge cellgauge setup --output $config \\" \
            "    --state-dir $STATE --gateway $(host_name)"
    fi
    say "Start the service, and check it:" "  sudo systemctl start cellgauge" "  $doctor"
    if has_buses; then
        say "For a battery on CAN or Modbus, give setup --bus PORT --map NAME, and also run:" \
            "  sudo systemctl start cellgauge-bridge"
    fi
}

main() {
    read_arguments "$@"
    check_machine
    read_source
    check_python
    config=$(unit_path CELLGAUGE_CONFIG) cache=$(unit_path CELLGAUGE_CACHE)
    doctor="sudo -u cellgauge cellgauge doctor --config $config"

    mkdir -p "$VERSIONS"
    exec 9<"$VERSIONS"
    flock --nonblock 9 || refuse "another install is running: wait for it to end"
    add_user_and_folders
    add_config
    remove_unused

    new=$(mktemp -d "$VERSIONS/$(date +%F)-XXXX")
    trap remove_if_unused EXIT
    chmod 755 "$new"
    build_environment
    compile_kernels
    try_environment
    add_units
    switch_over

    if [[ -d $ROOT/run/systemd/system ]]; then systemctl daemon-reload; fi
    if is_running cellgauge; then
        restart_or_go_back
        restart_bridge
        say "" "$version is installed and running. To check it:" "  $doctor"
    else
        restart_bridge
        say_what_next
    fi
}

main "$@"

#!/usr/bin/env bash
# Usage: arm-root.sh FOLDER
#
# Unpacks Debian's arm64 Python and QEMU into FOLDER, and writes FOLDER/python, which runs that
# Python on an emulated Cortex-A53. Its C compiler is the host's cross compiler, unpacked likewise.
# It needs a Debian host, whose release it takes, but no root.
# apt keeps its lists in FOLDER and installs nothing, so the host stays as it is.
set -euo pipefail

mkdir -p "${1:?usage: arm-root.sh FOLDER}"
folder=$(realpath "$1")
root=$folder/root

# Debian's own archives alone: those of others seldom have arm64.
copy_sources() {
    mkdir -p "$folder/apt/sources"
    local file
    for file in /etc/apt/sources.list /etc/apt/sources.list.d/debian.sources; do
        if [[ -f $file ]]; then cp "$file" "$folder/apt/sources/"; fi
    done
}

# unpack ARCHITECTURE TARGET PACKAGE...: the packages with all that they depend on.
unpack() {
    local state=$folder/apt/${2##*/} target=$2 package
    local apt=(
        apt-get --quiet=2 --no-install-recommends
        -o "APT::Architecture=$1" -o "APT::Architectures=$1" -o "APT::Sandbox::User=$(id -un)"
        -o Dir::Etc::SourceList=/dev/null -o "Dir::Etc::SourceParts=$folder/apt/sources"
        -o "Dir::State=$state" -o Dir::State::status=/dev/null -o "Dir::Cache=$state"
        -o Debug::NoLocking=true
    )
    mkdir -p "$state/lists/partial" "$state/archives/partial" "$target"
    "${apt[@]}" update
    "${apt[@]}" install --download-only "${@:3}"
    for package in "$state"/archives/*.deb; do dpkg-deb --extract "$package" "$target"; done
}

# QEMU looks for a file in the root first. With the host's cpuinfo, ONNX Runtime crashes on import.
write_cpuinfo() {
    mkdir -p "$root/proc"
    local number
    for ((number = 0; number < $(nproc --all); number++)); do
        printf '%s\t: %s\n' processor "$number" Features "fp asimd evtstrm crc32 cpuid" \
            "CPU implementer" 0x41 "CPU architecture" 8 "CPU variant" 0x0 "CPU part" 0xd03 \
            "CPU revision" 4
        echo
    done >"$root/proc/cpuinfo"
}

# Under the names that this Python calls its compilers by.
write_compilers() {
    mkdir -p "$folder/bin"
    cat >"$folder/bin/aarch64-linux-gnu-gcc" <<'SCRIPT'
#!/bin/sh
here=$(dirname "$0")/..
export LD_LIBRARY_PATH="$here/cross/usr/lib/$(uname -m)-linux-gnu"
exec "$here/cross/usr/bin/$(basename "$0")" --sysroot="$here/cross" \
    -idirafter "$here/root/usr/include" "$@"
SCRIPT
    chmod +x "$folder/bin/aarch64-linux-gnu-gcc"
    ln -sf aarch64-linux-gnu-gcc "$folder/bin/aarch64-linux-gnu-g++"
}

# With -0, this script is Python's sys.executable, so that its child processes are emulated too.
write_python() {
    cat >"$folder/python" <<'SCRIPT'
#!/bin/sh
here=$(dirname "$(realpath "$0")")
export PYTHONHOME="$here/root/usr" PYTHONPATH="$here/wheels" PYTHONNOUSERSITE=1
export PATH="$here/bin:$PATH"
exec "$here/qemu/usr/bin/qemu-aarch64-static" -cpu cortex-a53 -L "$here/root" -0 "$here/python" \
    "$here/root/usr/bin/python3" "$@"
SCRIPT
    chmod +x "$folder/python"
}

rm -rf "$root" "$folder/qemu" "$folder/cross" "$folder/apt"
copy_sources
unpack "$(dpkg --print-architecture)" "$folder/qemu" qemu-user-static
unpack "$(dpkg --print-architecture)" "$folder/cross" g++-aarch64-linux-gnu
unpack arm64 "$root" python3 libpython3-dev libstdc++6
if [[ ! -e $root/lib ]]; then ln -s usr/lib "$root/lib"; fi # from Debian 13, all is under /usr
rm -rf "$folder/apt"
write_cpuinfo
write_compilers
write_python

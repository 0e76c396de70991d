#!/usr/bin/env bash
# Installs this checkout's wheel on emulated 64-bit ARM Linux, and runs `apnea-tf score` there:
# Debian 12 on a Cortex-A72, as Raspberry Pi OS is on a Pi 4.
#
#     emulate.sh FILE [OPTION...]     the options are those of `score`; reports go to build/pi
#
# The ARM system and the dependencies are kept in the cache, so only the first run fetches them.
set -euo pipefail

say() { echo "$*" >&2; }
refuse() { say "error: $*"; exit 2; }
quietly() { "$@" > "$scratch/log" 2>&1 || { tail -n 20 "$scratch/log" >&2; exit 1; }; }

checkout=$(cd "$(dirname "$0")/../.." && pwd)
python=${PYTHON:-python3}
cache=$(realpath -m "${APNEA_TF_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/apnea-tf}/pi")

[ -n "${1:-}" ] || refuse "give the file to score: make pi-run INPUT=file"
[ -e "$1" ] || [ -e "$1.hea" ] || refuse "$1: no such file"
[ -f "$checkout/pyproject.toml" ] || refuse "this builds the wheel, so it runs from a checkout"
for tool in mmdebstrap qemu-aarch64-static; do
    command -v $tool > /dev/null ||
        refuse "$tool is missing: sudo apt-get install mmdebstrap qemu-user-static debian-archive-keyring"
done

# Each part is made in the scratch folder and then renamed, so a stopped run leaves no half of one.
mkdir -p "$cache"
exec 9> "$cache/lock"
flock 9
scratch=$(mktemp -d "$cache/partial.XXXXXX")
trap 'rm -rf "$scratch"' EXIT

root=$cache/bookworm
if [ ! -d "$root" ]; then
    say "Fetching Debian 12 for 64-bit ARM into $cache (once)"
    # Packages are only unpacked, so this needs no root and runs no ARM code.
    quietly mmdebstrap --mode=chrootless --variant=extract --arch=arm64 \
        --aptopt='Acquire::Retries "3"' --include=base-files,python3,libstdc++6 \
        bookworm "$scratch/root"
    mv "$scratch/root" "$root"
fi

say "Building the wheel"
quietly "$python" -m pip wheel --no-deps --wheel-dir "$scratch" "$checkout"
wheel=$(echo "$scratch"/*.whl)

install_for_arm() {
    local glibc platforms=(--platform manylinux2014_aarch64)
    for glibc in {17..36}; do platforms+=(--platform "manylinux_2_${glibc}_aarch64"); done
    quietly "$python" -m pip install --only-binary=:all: --python-version 3.11 "${platforms[@]}" "$@"
}

versions=$(sha256sum < "$checkout/requirements.txt" | cut -c -12)
dependencies=$cache/packages-$versions
if [ ! -d "$dependencies" ]; then
    say "Installing the base install's ARM wheels (once, a few minutes)"
    sed 's/\[[^]]*\]//' "$checkout/requirements.txt" > "$scratch/pins.txt" # A pin has no extras.
    install_for_arm --target "$scratch/packages" --constraint "$scratch/pins.txt" "$wheel"
    rm -rf "$scratch"/packages/apnea_tf* "$cache"/packages-*
    mv "$scratch/packages" "$dependencies"
fi
install_for_arm --target "$scratch/site" --no-deps "$wheel"

# -P and -S keep the checkout and this machine's own packages off the path.
arm=(env -u PYTHONDONTWRITEBYTECODE -u PYTHONHOME -u LD_LIBRARY_PATH
    PYTHONPATH="$scratch/site:$dependencies" MPLCONFIGDIR="$cache/matplotlib"
    qemu-aarch64-static -cpu cortex-a72 -L "$root" "$root/usr/bin/python3.11" -P -S)
say "Scoring on $("${arm[@]}" -c 'import os; print(os.uname().machine)') (emulated, so slowly)"
"${arm[@]}" -m apnea_tf score --out build/pi "$@"

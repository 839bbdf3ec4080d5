#!/usr/bin/env bash
# Builds the image, and solves a problem from a mounted folder in it, on one rank and on two.
# With no Docker engine it uses buildah, as root, on a Debian tree from debootstrap (MIRROR names another mirror).
set -euo pipefail
cd "$(dirname "$0")/.."

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -m 777 "$work/data"
cp socbec_dolfinx/examples/box10.toml "$work/data"
secret=()
if [ -n "${PIP_CERT:-}" ]; then secret=(--secret "id=ca,src=$PIP_CERT"); fi

if docker info >/dev/null 2>&1; then
    docker build "${secret[@]}" -f docker/Dockerfile -t socbec .
    user=()
    if [ "$(id -u)" != 0 ]; then user=(--user "$(id -u):$(id -g)"); fi
    inside() { docker run --rm --shm-size 1g "${user[@]}" -v "$work/data:/data" socbec "$@"; }
elif command -v buildah >/dev/null && command -v debootstrap >/dev/null && [ "$(id -u)" = 0 ]; then
    builder() { buildah --root "$work/storage" --runroot "$work/run" --storage-driver vfs "$@"; }
    debootstrap --variant=minbase trixie "$work/tree" ${MIRROR:+"$MIRROR"} >"$work/log" || { cat "$work/log"; exit 1; }
    base=$(builder from scratch)
    builder add --quiet "$base" "$work/tree" /
    builder commit --quiet --rm "$base" trixie-base
    builder bud --isolation chroot --pull-never --build-arg BASE=localhost/trixie-base "${secret[@]}" \
        -f docker/Dockerfile -t socbec .
    builder images --format 'image size: {{.Size}}' socbec
    container=$(builder from --pull-never socbec)
    inside() { builder run --isolation chroot -v "$work/data:/data" "$container" -- "$@"; }
else
    echo "This needs a Docker engine, or root with buildah and debootstrap." >&2
    exit 1
fi

test "$(inside id -u)" != 0
# Apptainer shares /tmp among the users of a node.
test -z "$(inside env | grep '=/tmp')"
inside socbec solve box10.toml -o one --quiet
# A J stage compiles the UFL forms, and factorises with MUMPS.
printf '[discretization]\ncells = 32\ncell = "simplex"\n[initial]\nfile = "one"\n[[stage]]\nmethod = "J"\n' \
    | cat "$work/data/box10.toml" - >"$work/data/stage.toml"
inside mpirun -n 2 socbec solve stage.toml -o two --quiet
test -s "$work/data/one/density.png"
grep -q '"energy": 38\.214312' "$work/data/one/result.json"
grep -q '"energy": 38\.22119010' "$work/data/two/result.json"
grep -q '"ranks": 2' "$work/data/two/result.json"
echo "The image works: not as root, from a mounted folder, on one rank and on two."

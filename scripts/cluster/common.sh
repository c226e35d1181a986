# shellcheck shell=bash
# What the cluster tests share. Each exits with 0 if it passed, 77 if it was skipped, and else failed.

# shellcheck source=scripts/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/../common.sh"
PATH=$PATH:/usr/sbin

name=$(basename "$0")
fail() { echo "$name: FAILED: $*" >&2 && exit 1; }
skip() { echo "$name: skipped: $*" >&2 && exit 77; }
note() { echo "$name: $*"; }

require() {
    for program; do
        command -v "$program" >/dev/null || skip "$program is not installed"
    done
}

# Makes a scratch directory, `work`, and enters it. At exit `clean_up` runs, if the script defines it.
enter_scratch() {
    work=$(mktemp -d)
    trap 'if declare -F clean_up >/dev/null; then clean_up || true; fi; rm -rf "$work"' EXIT
    cd "$work" || exit
}

# await SECONDS WHAT TEST...: waits until the test passes.
await() {
    local deadline=$((SECONDS + $1)) what=$2
    shift 2
    until "$@" >/dev/null 2>&1; do
        ((SECONDS < deadline)) || fail "waited in vain until $what"
        sleep 0.05
    done
}

# write_case FILE SLABS: a moving disk with probes, solved tightly enough to compare runs to 1e-8.
write_case() {
    cat >"$1" <<END
[mesh]
lower = [-2.4, -1.6]
upper = [2.4, 1.6]
cells = [72, 48]
[domain]
level_set = "(x - cos(pi*t/2))^2 + y^2 - 1"
[problem]
exact = "phi * sin(x) * sin(y + 0.3)"
[time]
end = 1
steps = $2
[solver]
tolerance = 1e-12
[output]
probes = [[0.5, 0.2], [1.7, -0.1]]
END
}

# same_result REFERENCE RUN: the run has finished, with each slab once in its history, and with the
# reference's sets, values and errors to 1e-8. Iterations may differ.
same_result() {
    grep -q '"status": "finished"' "$2/summary.json" || fail "$2 has not finished"
    local tables=() run
    for run in "$1" "$2"; do
        tables+=("$(cat "$run/history.csv" && grep -E '"(cell_slabs|linf_l2|l2_h1)"' "$run/summary.json" | tr ':' ',')")
    done
    awk -F, '
        function size(x) { return x < 0 ? -x : x }
        NR == FNR { line[++lines] = $0; next }
        split(line[++seen], expected) != NF { print "line " seen ": " $0; wrong = 1 }
        {
            for (i = 1; i <= NF; i++) {
                if (i == 8 || $i "" == expected[i] "") continue
                if ($i expected[i] !~ /^[-+.e0-9 ]+$/ || $i == "" || expected[i] == "" ||
                    size($i - expected[i]) > 1e-8 * (size($i) > 1 ? size($i) : 1)) {
                    print "line " seen ", column " i ": " $i " for " expected[i]
                    wrong = 1
                }
            }
        }
        END { exit wrong || seen != lines || lines < 5 }
    ' <(echo "${tables[0]}") <(echo "${tables[1]}") >&2 || fail "$2 differs from $1"
}

# Builds the Dockerfile as $image: on stand-ins, or with PHIHEAT_PULL=1 on its own base images.
image=phiheat-test
build_image() {
    require docker
    docker info >/dev/null 2>&1 || skip "the Docker daemon does not answer"
    local bases=()
    if [[ -z ${PHIHEAT_PULL:-} ]]; then
        require debootstrap
        ((EUID == 0)) || skip "making stand-ins for the base images needs root; or set PHIHEAT_PULL=1"
        "$root/scripts/cluster/stand-ins"
        bases=(--build-arg BUILD_IMAGE=phiheat-stand-in/rust --build-arg RUN_IMAGE=phiheat-stand-in/debian)
    fi
    docker build --network host "${bases[@]}" --tag "$image" "$root" >"$work/build.log" 2>&1 ||
        { tail -n 40 "$work/build.log" >&2 && fail "the image does not build"; }
}

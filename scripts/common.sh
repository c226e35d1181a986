# shellcheck shell=bash
# What the scripts share. Source it.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
PATH=${CARGO_HOME:-$HOME/.cargo}/bin:$PATH

# Sets PHIHEAT to the program, which is built from this checkout unless PHIHEAT is set already.
build_phiheat() {
    [[ -z ${PHIHEAT:-} ]] || return 0
    "$root/scripts/setup" build
    (cd "$root" && cargo build --release --locked)
    PHIHEAT=$(cd "$root" && realpath "${CARGO_TARGET_DIR:-target}/release/phiheat")
}

# Lets Open MPI start any number of ranks on this one machine, quickly, and as any user.
use_local_mpi() {
    export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
    export OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
    export OMPI_MCA_pml=ob1
}

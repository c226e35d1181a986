//! Finds hypre, and the widths of its integers, when the `hypre` feature is on.
//!
//! `HYPRE_DIR` names an installation with `include` and `lib` or `lib64`. Without it, the compiler's
//! search paths and the system's are tried.

use std::env;
use std::path::{Path, PathBuf};

fn variable(name: &str) -> Option<std::ffi::OsString> {
    println!("cargo::rerun-if-env-changed={name}");
    env::var_os(name).filter(|value| !value.is_empty())
}

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-check-cfg=cfg(hypre_wide_int, hypre_wide_index, hypre_initialize)");
    if env::var_os("CARGO_FEATURE_HYPRE").is_some()
        && let Err(cause) = link_hypre()
    {
        println!(
            "cargo::error={cause}. Install hypre (libhypre-dev on Debian and Ubuntu), set HYPRE_DIR to one \
             built with your MPI, or build without multigrid: --no-default-features"
        );
    }
}

fn link_hypre() -> Result<(), String> {
    let prefix = variable("HYPRE_DIR").map(PathBuf::from);
    let folders: Vec<PathBuf> = match &prefix {
        Some(prefix) => vec![prefix.join("include")],
        None => {
            let listed = ["CPATH", "C_INCLUDE_PATH"].into_iter().filter_map(variable);
            let listed = listed.flat_map(|paths| env::split_paths(&paths).collect::<Vec<_>>());
            listed.chain(["/usr/local/include", "/usr/include"].map(PathBuf::from)).collect()
        }
    };
    let mut headers = folders.iter().flat_map(|f| [f.join("HYPRE_config.h"), f.join("hypre/HYPRE_config.h")]);
    let header = headers.find(|path| path.is_file()).ok_or(format!("no HYPRE_config.h in {folders:?}"))?;
    read_configuration(&header)?;

    let libraries = prefix.iter().flat_map(|prefix| [prefix.join("lib"), prefix.join("lib64")]);
    for folder in libraries.filter(|folder| folder.is_dir()) {
        println!("cargo::rustc-link-search=native={}", folder.display());
        println!("cargo::rustc-link-arg=-Wl,-rpath,{}", folder.display());
    }
    println!("cargo::rustc-link-lib=HYPRE");
    Ok(())
}

fn read_configuration(header: &Path) -> Result<(), String> {
    println!("cargo::rerun-if-changed={}", header.display());
    let text = std::fs::read_to_string(header).map_err(|e| format!("{}: {e}", header.display()))?;
    let defines = |name: &str| text.lines().any(|line| line.split_whitespace().take(2).eq(["#define", name]));
    let unusable =
        ["HYPRE_SEQUENTIAL", "HYPRE_SINGLE", "HYPRE_LONG_DOUBLE", "HYPRE_COMPLEX", "HYPRE_USING_GPU"];
    if let Some(option) = unusable.into_iter().find(|option| defines(option)) {
        return Err(format!(
            "{} defines {option}, but phiheat needs a hypre for MPI, on the CPU and in real double precision",
            header.display()
        ));
    }
    // Later versions have renamed HYPRE_Init, and keep the old name as a macro only.
    let utilities = std::fs::read_to_string(header.with_file_name("HYPRE_utilities.h")).unwrap_or_default();
    if utilities.contains("HYPRE_Initialize(") {
        println!("cargo::rustc-cfg=hypre_initialize");
    }
    if defines("HYPRE_BIGINT") {
        println!("cargo::rustc-cfg=hypre_wide_int");
    }
    if defines("HYPRE_BIGINT") || defines("HYPRE_MIXEDINT") {
        println!("cargo::rustc-cfg=hypre_wide_index");
    }
    Ok(())
}

//! What the environment says about the launcher that started this process. Nothing here needs MPI.

use std::{env, fs};

/// The variables in which launchers give each copy the number of copies, and its own number.
/// Slurm's come last, since `mpirun` starts its daemons through `srun`.
const LAUNCHERS: [(&str, &str); 4] = [
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
];

/// What the launcher of this process says that it started.
pub struct Launch {
    pub variable: &'static str,
    pub copies: usize,
    pub copy: usize,
}

fn number(variable: &str) -> Option<usize> {
    env::var(variable).ok()?.trim().parse().ok()
}

fn is_set(variable: &str) -> bool {
    env::var_os(variable).is_some()
}

impl Launch {
    /// `None` for a command that was typed, also into the shell of `srun --pty`.
    pub fn of_this_process() -> Option<Self> {
        Self::claimed().filter(|launch| !launch.is_of_terminal_shell())
    }

    fn claimed() -> Option<Self> {
        LAUNCHERS.iter().find_map(|&(variable, own)| {
            Some(Self { variable, copies: number(variable)?, copy: number(own).unwrap_or(0) })
        })
    }

    fn is_slurms(&self) -> bool {
        // `srun --mpi=pmi2` sets PMI_JOBID, which MPICH's own launcher does not.
        self.variable.starts_with("SLURM") || self.variable == "PMI_SIZE" && is_set("PMI_JOBID")
    }

    /// Whether `srun` started a shell or a script, and that in turn this process.
    fn is_of_shell(&self) -> bool {
        self.is_slurms() && number("SLURM_TASK_PID").is_some_and(|task| task != std::process::id() as usize)
    }

    /// The steps that such a shell starts inherit its SLURM_PTY_PORT, but not its terminal.
    fn is_of_terminal_shell(&self) -> bool {
        self.is_of_shell() && is_set("SLURM_PTY_PORT") && fs::File::open("/dev/tty").is_ok()
    }
}

/// Whether a launcher started several copies of this command, and this is not the first. Slurm's tasks may
/// run a script that gives each a command of its own.
pub fn is_later_copy() -> bool {
    Launch::claimed().is_some_and(|launch| launch.copy > 0 && !launch.is_of_shell())
}

/// Whether Open MPI's `mpirun` started this process on its own node, and passes its messages to a terminal.
pub fn launcher_has_terminal() -> bool {
    let link = |path: String| fs::read_link(path).unwrap_or_default().to_string_lossy().into_owned();
    let parent = format!("/proc/{}", std::os::unix::process::parent_id());
    let program = link(format!("{parent}/exe"));
    ["/orterun", "/mpirun", "/prterun", "/prte"].iter().any(|name| program.ends_with(name))
        && link(format!("{parent}/fd/2")).starts_with("/dev/pts/")
        && link("/proc/self/fd/2".into()).starts_with("pipe:")
}

/// Without a launcher, spares Open MPI its daemon and its search for a network, which take 0.3 s.
/// The shell of `srun --pty`, and a Slurm step of one task without PMIx, count as having none: MPI would
/// refuse to start if it saw the step, or wait for its other tasks.
///
/// # Safety
/// No other thread may exist, since this changes the environment.
pub unsafe fn prepare_lone_start() {
    let is_alone = match Launch::claimed() {
        Some(launch) if launch.is_of_terminal_shell() => true,
        _ if is_set("PMIX_RANK") => false,
        launch => launch.is_none_or(|launch| launch.variable.starts_with("SLURM") && launch.copies == 1),
    };
    if !is_alone {
        return;
    }
    // Launchers that this file does not know set some of the same variables.
    let step: &[&str] =
        if Launch::claimed().is_some() { &["SLURM_STEP_", "PMI_", "PMIX_"] } else { &["SLURM_STEP_ID"] };
    for (name, _) in env::vars_os() {
        if step.iter().any(|start| name.as_encoded_bytes().starts_with(start.as_bytes())) {
            // SAFETY: the caller promises that no other thread reads the environment.
            unsafe { env::remove_var(name) };
        }
    }
    // Under MPICH, UCX would make files of shared memory, and fail under a small limit on their size.
    if !["PMI_RANK", "PMI_FD", "PMI_PORT", "UCX_TLS"].into_iter().any(is_set) {
        // SAFETY: as above.
        unsafe { env::set_var("UCX_TLS", "self") };
        // One process has no use for hwloc's survey of the machine, which takes a third of the time to start.
        for (name, value) in [("HWLOC_COMPONENTS", "no_os,stop"), ("HWLOC_PLUGINS_PATH", "")] {
            // SAFETY: as above.
            unsafe { env::set_var(name, env::var_os(name).unwrap_or(value.into())) };
        }
    }
    // Lone runs would all share one session directory, and remove it under each other as they start.
    let settings =
        [("pml", "ob1"), ("btl", "self"), ("ess_singleton_isolated", "1"), ("orte_create_session_dirs", "0")];
    for (name, value) in settings.map(|(name, value)| (format!("OMPI_MCA_{name}"), value)) {
        // SAFETY: as above.
        unsafe { env::set_var(name, value) };
    }
}

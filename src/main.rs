mod allocator;
#[cfg(all(feature = "hypre", target_os = "linux", target_env = "gnu"))]
mod openblas;

#[global_allocator]
static ALLOCATOR: allocator::BySize = allocator::BySize;

fn main() -> std::process::ExitCode {
    allocator::keep_freed_memory();
    // SAFETY: this is the program's only thread.
    unsafe { phiheat::command_line() }
}

mod allocator;

#[global_allocator]
static ALLOCATOR: allocator::HugePages = allocator::HugePages;

fn main() -> std::process::ExitCode {
    allocator::keep_freed_memory();
    // SAFETY: this is the program's only thread.
    unsafe { phiheat::command_line() }
}

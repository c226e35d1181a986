fn main() -> std::process::ExitCode {
    // SAFETY: this is the program's only thread.
    unsafe { phiheat::command_line() }
}

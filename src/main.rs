//! The `heaviside` command.

fn main() -> std::process::ExitCode {
    // Without a desktop session Mesa's device-selection layer prints a false error. Adapters are chosen here anyway.
    if cfg!(target_os = "linux") && std::env::var_os("XDG_RUNTIME_DIR").is_none() {
        // SAFETY: no other thread exists yet.
        unsafe { std::env::set_var("NODEVICE_SELECT", "1") };
    }
    heaviside::run_command_line()
}

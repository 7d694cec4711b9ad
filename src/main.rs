//! The `leadlag` command.

fn main() -> std::process::ExitCode {
    leadlag::cli::main()
}

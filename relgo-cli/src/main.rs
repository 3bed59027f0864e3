//! The program `relgo-cli`.

use std::process::ExitCode;

use relgo_cli::for_python::Allocator;

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

fn main() -> ExitCode {
    ExitCode::from(relgo_cli::main(std::env::args_os().collect()))
}

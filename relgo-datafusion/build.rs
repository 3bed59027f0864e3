//! Generates the messages of `proto/relgo.proto`, with a compiler that is written in Rust.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=proto/relgo.proto");
    Ok(prost_build::compile_fds(protox::compile(["relgo.proto"], ["proto"])?)?)
}

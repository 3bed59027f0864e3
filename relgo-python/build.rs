//! Lets the library link on macOS, where Python's symbols are found only once it is loaded.

fn main() {
    pyo3_build_config::add_extension_module_link_args();
}

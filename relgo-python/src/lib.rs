//! `relgo._native`, on which the Python package `relgo` is built. `python/relgo/_native.pyi` says what it has.
//!
//! A `session` starts statements. Each is `waited` for with the GIL released, and gives `rows`, which leave
//! `to_python` or as an Arrow stream. No engine logic is here.

#![recursion_limit = "256"]

mod capsules;
mod errors;
mod from_python;
mod parameters;
mod process;
mod rows;
mod session;
mod to_python;
mod waited;
mod warnings;

use std::collections::HashMap;
use std::ffi::OsString;

use pyo3::prelude::*;
use relgo_cli::for_python::{Allocator, Chosen, Element, render};

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

#[pyfunction]
fn run_shell(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
    py.detach(|| relgo_cli::main(arguments))
}

type ElementFields = (String, Vec<String>, Option<(String, String)>, Vec<(String, Option<String>)>);
type NamedValues = Option<(String, HashMap<String, String>)>;

#[pyfunction]
fn draw(
    py: Python<'_>,
    title: &str,
    elements: Vec<ElementFields>,
    labels: HashMap<String, String>,
    sizes: NamedValues,
    colors: NamedValues,
) -> PyResult<[String; 3]> {
    let element = |(id, labels, ends, properties): ElementFields| Element {
        id,
        table: labels.join(", "),
        labels,
        ends,
        properties,
    };
    let elements: Vec<_> = elements.into_iter().map(element).collect();
    py.detach(|| render(title, &elements, &Chosen { labels, sizes, colors }))
        .map_err(|why| errors::raise("ProgrammingError", why))
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<session::Session>()?;
    module.add_class::<session::Statement>()?;
    module.add_class::<rows::Rows>()?;
    module.add_function(wrap_pyfunction!(parameters::number_parameters, module)?)?;
    module.add_function(wrap_pyfunction!(draw, module)?)?;
    module.add_function(wrap_pyfunction!(run_shell, module)?)
}

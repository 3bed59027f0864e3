//! Turns input text into statements and backslash commands.

mod command;
mod scanner;
mod splitter;

pub use command::{COMMANDS, Command, Setting};
pub use scanner::{Region, Scanner};
pub use splitter::{Piece, Splitter};

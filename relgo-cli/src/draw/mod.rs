//! `\draw`, which writes a picture of a graph's schema or of a pattern's matches.

mod dot;
mod html;
mod layout;
mod matches;
mod picture;
mod request;
mod schema;
mod style;
mod values;

use std::fs;
use std::path::Path;

use datafusion::prelude::SessionContext;

use crate::failure::Failure;
pub use matches::Chosen;
pub use picture::Element;
use picture::Picture;
use request::{Request, is_only_a_name};

/// A picture of `elements`: as a web page, in DOT, and its caption.
pub fn render(title: &str, elements: &[Element], chosen: &Chosen) -> Result<[String; 3], String> {
    let picture = matches::of_elements(title, elements, chosen)?;
    Ok([html::render(&picture), dot::render(&picture), picture.caption])
}

/// Draws `subject`, a graph's name or `graph MATCH ...`. Gives the picture's caption.
pub async fn to_file(ctx: &SessionContext, file: &Path, subject: &str) -> Result<String, Failure> {
    let name = file.display();
    let extension = file.extension().unwrap_or_default().to_ascii_lowercase();
    let render: fn(&Picture) -> String = match extension.to_str() {
        Some("html" | "htm") => html::render,
        Some("dot" | "gv") => dot::render,
        _ => {
            let message = format!("cannot draw to {name}; end the name with .html or .dot");
            return Err(Failure::Message(message));
        }
    };
    let picture = if is_only_a_name(subject) {
        schema::picture(ctx, subject).await?
    } else {
        matches::picture(ctx, &Request::parse(subject).map_err(Failure::Message)?).await?
    };
    let rendered = tokio::task::spawn_blocking(move || (render(&picture), picture.caption)).await;
    let (text, caption) = rendered.map_err(|_| Failure::Panicked)?;
    fs::write(file, text).map_err(|error| Failure::io(format!("cannot write {name}"), &error))?;
    Ok(caption)
}

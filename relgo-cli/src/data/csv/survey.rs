//! Reads a table's files once, to learn its columns.

use std::collections::HashSet;
use std::sync::Mutex;

use super::decode;
use super::layout::Layout;
use super::types::{self, Evidence, Reading};
use crate::data::options::FileOptions;

pub(super) struct Survey {
    options: FileOptions,
    /// That of the first file that has rows or a header.
    first: Option<Layout>,
    columns: Vec<Evidence>,
    notes: Vec<String>,
    guesses: HashSet<String>,
}

/// What a scan must know of the table.
#[derive(Debug)]
pub(super) struct Columns {
    pub options: FileOptions,
    pub names: Vec<String>,
    pub readings: Vec<Reading>,
    /// The guesses about encoding and layout that have been reported.
    guesses: Mutex<HashSet<String>>,
}

impl Columns {
    /// Reports the guesses that a new or changed `file` needed, each once.
    pub fn report(&self, file: &str, guesses: Vec<String>) {
        let Ok(mut known) = self.guesses.lock() else { return };
        for guess in guesses.into_iter().filter(|guess| known.insert(guess.clone())) {
            log::warn!("{file}: {guess}");
        }
    }
}

impl Survey {
    pub fn new(options: FileOptions) -> Self {
        Self {
            options,
            first: None,
            columns: Vec::new(),
            notes: Vec::new(),
            guesses: HashSet::new(),
        }
    }

    /// Gives `false` if the file has other columns than those before it.
    pub fn add(&mut self, file: &str, bytes: Vec<u8>) -> Result<bool, String> {
        let mut notes = Vec::new();
        let text = decode::text(bytes, self.options.encoding, &mut notes)?;
        let Some(layout) = Layout::find(&text, &self.options, &mut notes)? else {
            return Ok(true);
        };
        if self.first.as_ref().is_some_and(|first| !same_columns(first, &layout)) {
            return Ok(false);
        }
        self.guesses.extend(notes.iter().cloned());
        self.read_rows(file, &text, &layout, &mut notes)?;
        self.notes.extend(notes.iter().map(|note| format!("{file}: {note}")));
        // Later files, and later versions of this one, are not guessed at again. With --columns
        // there is no guess: a header is a row that repeats them.
        if self.options.columns.is_none() {
            self.options.header.get_or_insert(layout.has_header);
        }
        self.first.get_or_insert(layout);
        Ok(true)
    }

    fn read_rows(
        &mut self,
        file: &str,
        text: &str,
        layout: &Layout,
        notes: &mut Vec<String>,
    ) -> Result<(), String> {
        let mut slots = Vec::new();
        for name in &layout.names {
            let known = self.columns.iter().position(|column| column.name == *name);
            slots.push(known.unwrap_or(self.columns.len()));
            if known.is_none() {
                self.columns.push(Evidence::new(name, &self.options));
            }
        }
        let (mut at, mut fields) = (layout.body, Vec::new());
        let (mut short, mut marker, mut total, mut repeat) = (None, None, None, None);
        while let Some(line) = layout.next_row(text, &mut at, &mut fields)? {
            for (field, &slot) in fields.iter().zip(&slots) {
                if !self.options.is_null(field) {
                    self.columns[slot].observe(field, file, line);
                } else if !field.is_empty() && self.options.nulls.is_empty() {
                    marker.get_or_insert(line);
                }
            }
            if fields.len() < layout.named || (layout.named == 0 && fields.len() < slots.len()) {
                short.get_or_insert(line);
            }
            let mut named = fields.iter().zip(&layout.names).take(layout.named);
            if layout.named > 1
                && fields.len() >= layout.named
                && named.all(|(field, name)| field.eq_ignore_ascii_case(name))
            {
                repeat.get_or_insert(line);
            }
            let is_total = |first: &str| first.eq_ignore_ascii_case("total");
            total = fields.first().is_some_and(|f| is_total(f)).then_some(line);
        }
        notes.extend(short.map(|line| {
            format!("line {line} is the first with fewer fields than the table has columns; the missing ones are NULL")
        }));
        notes.extend(marker.map(|line| {
            format!("\\N, first on line {line}, is read as NULL. --null '\\N' confirms that; --null '' keeps it as text")
        }));
        notes.extend(repeat.map(|line| {
            format!("line {line} repeats the header, but is kept as data. If files were joined into this one, give them as a glob")
        }));
        notes.extend(total.map(|line| {
            format!("line {line} looks like a row of totals, but is kept as data. Leave it out with WHERE")
        }));
        Ok(())
    }

    pub fn finish(mut self, place: &str, notes: &mut Vec<String>) -> Result<Columns, String> {
        let (named, separator) = match (&self.first, &self.options.columns) {
            (Some(first), _) => (first.named.max(1), first.dialect.separator),
            (None, Some(names)) => {
                let column = |name: &String| Evidence::new(&name.to_lowercase(), &self.options);
                self.columns = names.iter().map(column).collect();
                (names.len(), b',')
            }
            (None, None) => {
                let after = if self.options.skip.is_some() { " below --skip" } else { "" };
                return Err(format!(
                    "{place} is empty{after}. To have a table with no rows, name its columns with --columns"
                ));
            }
        };
        while self.columns.len() > named && self.columns.last().is_some_and(Evidence::is_empty) {
            self.columns.pop();
        }
        notes.append(&mut self.notes);
        Ok(Columns {
            readings: types::choose(&self.columns, place, separator, &self.options, notes)?,
            names: self.columns.into_iter().map(|column| column.name).collect(),
            options: self.options,
            guesses: Mutex::new(self.guesses),
        })
    }
}

fn same_columns(a: &Layout, b: &Layout) -> bool {
    let names = |layout: &Layout| {
        let count = if layout.named == 0 { layout.names.len() } else { layout.named };
        let mut names = layout.names[..count].to_vec();
        names.sort();
        names
    };
    names(a) == names(b)
}

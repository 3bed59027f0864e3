//! Reads a table's files once, to learn its columns.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::common::{DataFusionError, Result};
use encoding_rs::{Encoding, WINDOWS_1252};
use futures::{StreamExt, TryStreamExt};
use object_store::{ObjectMeta, ObjectStore};
use serde::{Deserialize, Serialize};

use super::Opener;
use super::layout::Layout;
use super::pieces::{NotUtf8, Piece};
use super::types::{self, Evidence, Reading};
use crate::options::FileOptions;
use crate::surveys::stamp;

/// What a scan must know of the table.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Columns {
    pub names: Vec<String>,
    pub readings: Vec<Reading>,
    pub has_header: Option<bool>,
    /// The guesses about encoding and layout that have been reported.
    pub guesses: BTreeSet<String>,
    /// The stamps of the files that were read to their end with no other encoding being tried.
    pub well_encoded: BTreeSet<String>,
}

/// What some rows of a file have shown. Of each oddity, it has the first line.
#[derive(Clone)]
struct Findings {
    columns: Vec<Evidence>,
    short: Option<usize>,
    marker: Option<usize>,
    repeat: Option<usize>,
    /// The last row, and whether it looks like a row of totals.
    last: Option<(usize, bool)>,
}

impl Findings {
    fn new(layout: &Layout, options: &FileOptions) -> Self {
        let columns = layout
            .names
            .iter()
            .zip(&layout.declarations)
            .map(|(name, &declared)| Evidence::new(name, declared, options));
        Self { columns: columns.collect(), short: None, marker: None, repeat: None, last: None }
    }

    fn of(
        piece: &Piece,
        layout: &Layout,
        options: &FileOptions,
        file: &str,
    ) -> Result<Self, String> {
        let (mut found, mut at, mut fields) = (Self::new(layout, options), piece.start, Vec::new());
        let width = if layout.named == 0 { layout.names.len() } else { layout.named };
        while let Some(line) = layout.next_row(&piece.text, &mut at, &mut fields)? {
            for (field, column) in fields.iter().zip(&mut found.columns) {
                if !options.is_null(field) {
                    column.observe(field, file, line);
                } else if !field.is_empty() && options.nulls.is_empty() {
                    found.marker.get_or_insert(line);
                }
            }
            let mut named = fields.iter().zip(&layout.names).take(layout.named);
            if fields.len() < width {
                found.short.get_or_insert(line);
            } else if layout.named > 1
                && named.all(|(field, name)| field.eq_ignore_ascii_case(name))
            {
                found.repeat.get_or_insert(line);
            }
            found.last = Some((line, fields[0].eq_ignore_ascii_case("total")));
        }
        Ok(found)
    }

    fn add(&mut self, later: Self) {
        self.columns.iter_mut().zip(later.columns).for_each(|(column, later)| column.add(later));
        self.short = self.short.or(later.short);
        self.marker = self.marker.or(later.marker);
        self.repeat = self.repeat.or(later.repeat);
        self.last = later.last.or(self.last);
    }

    fn report(&self, notes: &mut Vec<String>) {
        let Self { short, marker, repeat, last, .. } = self;
        let total = last.filter(|&(_, is_total)| is_total).map(|(line, _)| line);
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
    }
}

pub(super) struct Survey {
    opener: Arc<Opener>,
    /// That of the first file that has rows or a header.
    first: Option<Arc<Layout>>,
    evidence: Vec<Evidence>,
    notes: Vec<String>,
    found: Columns,
}

impl Survey {
    pub fn new(opener: Arc<Opener>) -> Self {
        Self {
            opener,
            first: None,
            evidence: Vec::new(),
            notes: Vec::new(),
            found: Columns::default(),
        }
    }

    /// Gives `false` if the file has other columns than those before it. `place` names it in messages.
    pub async fn add(
        &mut self,
        store: &dyn ObjectStore,
        file: &ObjectMeta,
        place: &str,
    ) -> Result<bool> {
        let outcome =
            self.add_as(store, file, place, self.opener.options.encoding, Vec::new()).await;
        match NotUtf8::line_in(&outcome) {
            Some(line) => {
                self.add_as(store, file, place, Some(WINDOWS_1252), vec![NotUtf8::note(line)]).await
            }
            None => {
                self.found.well_encoded.insert(stamp(file));
                outcome
            }
        }
    }

    /// If it fails, the survey is as it was.
    async fn add_as(
        &mut self,
        store: &dyn ObjectStore,
        file: &ObjectMeta,
        place: &str,
        encoding: Option<&'static Encoding>,
        mut notes: Vec<String>,
    ) -> Result<bool> {
        let Some((lines, layout)) =
            self.opener.open(store, file, encoding, self.found.has_header, &mut notes).await?
        else {
            return Ok(true);
        };
        if self.first.as_ref().is_some_and(|first| !same_columns(first, &layout)) {
            return Ok(false);
        }
        let (opener, name) = (Arc::clone(&self.opener), place.to_owned());
        let observe = move |layout: &Layout, piece: Piece| {
            Findings::of(&piece, layout, &opener.options, &name)
        };
        let mut pieces =
            lines.parse_pieces(Arc::clone(&layout), self.opener.threads, observe).boxed();
        let mut findings = Findings::new(&layout, &self.opener.options);
        while let Some(later) = pieces.try_next().await? {
            findings.add(later);
        }

        self.found.guesses.extend(notes.iter().cloned());
        findings.report(&mut notes);
        self.notes.extend(notes.iter().map(|note| format!("{place}: {note}")));
        for column in findings.columns {
            match self.evidence.iter_mut().find(|known| known.name == column.name) {
                Some(known) => known.add(column),
                None => self.evidence.push(column),
            }
        }
        // With --columns there is no guess: a header is a row that repeats them.
        if self.opener.options.columns.is_none() {
            self.found.has_header.get_or_insert(layout.has_header);
        }
        self.first.get_or_insert(layout);
        Ok(true)
    }

    pub fn finish(mut self, place: &str, notes: &mut Vec<String>) -> Result<Columns> {
        let options = &self.opener.options;
        let (named, separator) = match (&self.first, &options.columns) {
            (Some(first), _) => (first.named.max(1), first.dialect.separator),
            (None, Some(names)) => {
                self.evidence = names
                    .iter()
                    .map(|name| Evidence::new(&name.to_lowercase(), None, options))
                    .collect();
                (names.len(), b',')
            }
            (None, None) => {
                let after = if options.skip.is_some() { " below --skip" } else { "" };
                return datafusion::common::exec_err!(
                    "{place} is empty{after}. To have a table with no rows, name its columns with --columns"
                );
            }
        };
        while self.evidence.len() > named && self.evidence.last().is_some_and(Evidence::is_empty) {
            self.evidence.pop();
        }
        notes.append(&mut self.notes);
        let readings = types::choose(&self.evidence, place, separator, options, notes)
            .map_err(DataFusionError::Execution)?;
        Ok(Columns {
            readings,
            names: self.evidence.into_iter().map(|column| column.name).collect(),
            ..self.found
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

//! Saves which ids the rows of a table's files have, so that a later process can patch the saved parts.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use datafusion::arrow::array::{AsArray, LargeStringArray};
use relgo_core::index::Arrays;
use serde::{Deserialize, Serialize};

use super::manifest::{Recipe, SourceTable, hex};
use super::{Location, Saving};
use crate::settings::Settings;
use crate::store::Table;
use crate::store::changes::{History, Layout, Step};
use crate::store::identity::{Fingerprint, of_files};
use crate::store::reading::Reading;
use crate::store::succession::EarlierFiles;
use crate::store::table::{RowStorage, next_id};

const ARRAY: &str = "layout";

#[derive(Serialize, Deserialize)]
struct SavedLayout {
    /// Stands for the columns of the files, and for how they are read.
    reading: Fingerprint,
    files: Vec<String>,
    fingerprint: Fingerprint,
    layout: Layout,
    steps: Vec<Step>,
}

fn recipe(table: &Table, fingerprint: Fingerprint) -> Recipe {
    let place = &table.identity.place;
    let source =
        SourceTable { table: place.clone(), columns: Vec::new(), fingerprint: hex(fingerprint) };
    Recipe {
        definition: format!("layout of {place:?}"),
        shape: String::new(),
        sources: vec![source],
    }
}

fn reading_of(table: &Table) -> Option<Fingerprint> {
    let RowStorage::Files(Some(reading)) = &table.storage else { return None };
    Some(of_files(&[], &table.schema, reading))
}

impl Saving {
    /// Saves the layout of `table`, once that is known.
    pub(super) async fn save_layout(&self, table: &Table) {
        if table.layout.get().is_none() || !table.has_layout_to_save.swap(false, Ordering::Relaxed)
        {
            return;
        }
        let Some((
            EarlierFiles { names, fingerprint: Some(fingerprint), layout, history, .. },
            reading,
        )) = table.as_earlier().zip(reading_of(table))
        else {
            return;
        };
        let arrays = move || {
            let steps = history.steps.iter().map(|step| Step::clone(step)).collect();
            let saved = SavedLayout { reading, files: names, fingerprint, layout, steps };
            let (text, mut arrays) = (
                serde_json::to_string(&saved).expect("text and numbers can be JSON"),
                Arrays::default(),
            );
            arrays.add(ARRAY, Arc::new(LargeStringArray::from(vec![text])));
            arrays
        };
        self.save_or_warn((recipe(table, fingerprint), Vec::new()), None, arrays).await;
    }
}

/// The version of `table` whose layout was last saved. A layout that cannot be had costs only a rebuild.
pub(in crate::store) async fn saved_layout(
    table: &Table,
    settings: &Settings,
    reading: Reading<'_>,
) -> Option<EarlierFiles> {
    let location = Location::of(settings, reading.session)
        .ok()?
        .filter(|_| table.has_layout_to_save.load(Ordering::Relaxed))?;
    let manifest = location.manifest(&recipe(table, 0).stem()).await.ok()??;
    let (arrays, _memory) = location.open(&manifest, u64::MAX, reading.pool).await.ok()?.ok()?;
    let text = arrays.get(ARRAY).ok()?.as_string_opt::<i64>()?.iter().next()??;
    let saved = serde_json::from_str::<SavedLayout>(text)
        .ok()
        .filter(|saved| Some(saved.reading) == reading_of(table))?;
    let mut history = History::new(table.id, table.schema.fields().len());
    history.steps =
        saved.steps.into_iter().map(|step| Arc::new(Step { earlier: next_id(), ..step })).collect();
    Some(EarlierFiles {
        id: next_id(),
        names: saved.files,
        fingerprint: Some(saved.fingerprint),
        layout: saved.layout,
        history,
    })
}

//! Makes a new version of a table take over the ids of the one before.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use foldhash::{HashMap, HashSet};

use super::changes::{History, Layout, Step, Successor, successors_in_memory};
use super::identity::{Fingerprint, Identity};
use super::reading::Reading;
use super::table::RowStorage;
use super::version::Version;
use super::{Table, blocking};

/// New files are read when they are found, and kept for every part that is patched, if they have no more than
/// so many bytes or, in a table that knows them, rows.
const KEPT_SIZE: usize = 1 << 20;
/// Counting the rows of text files takes parsing them. That is not done for more than one byte in this many.
const PARSED_SHARE: usize = 8;

/// What a version of a table in files hands on, to this process or a later one.
pub(super) struct EarlierFiles {
    pub id: u64,
    pub names: Vec<String>,
    pub fingerprint: Option<Fingerprint>,
    pub layout: Layout,
    pub history: History,
}

impl Table {
    /// What its saved parts go by, if its files tell.
    pub(super) fn placed_fingerprint(&self) -> Option<Fingerprint> {
        self.known_fingerprint(&[])
            .filter(|_| self.is_read_from_files())
            .map(|print| self.identity.placed(print))
    }

    pub(super) fn as_earlier(&self) -> Option<EarlierFiles> {
        Some(EarlierFiles {
            id: self.id,
            layout: self.layout.get().filter(|_| self.is_read_from_files())?.clone(),
            names: self.version.as_ref()?.file_names(),
            fingerprint: self.placed_fingerprint(),
            history: self.history.clone(),
        })
    }

    /// Gives a table that nothing has used yet its ids.
    pub(super) fn place(&mut self, layout: Layout, history: History) {
        Arc::get_mut(&mut self.identity).expect("the table is new").placement =
            layout.placement.clone();
        (self.layout, self.history) = (layout.into(), history);
    }

    /// Makes it the version that `step` leads to from `previous`.
    pub(super) fn succeed(&mut self, previous: &Self, (layout, step): (Layout, Step)) {
        let step =
            Step { earlier: previous.id, fingerprint: previous.placed_fingerprint(), ..step };
        if previous.is_warm() {
            self.rows = layout.rows().into();
        }
        self.place(layout, previous.history.with(step, self.id));
    }

    /// Takes over from `previous`, if both are in memory and enough of their rows are the same.
    pub(super) async fn follow_in_memory(
        &mut self,
        previous: &Self,
        reading: Reading<'_>,
    ) -> Result<()> {
        let (Some(old), Some(new), Some(layout)) =
            (previous.in_memory(), self.in_memory(), previous.layout.get())
        else {
            return Ok(());
        };
        let (old, new) = (old.to_vec(), new.to_vec());
        let is_same = |(a, b): &(&RecordBatch, &RecordBatch)| {
            a.columns().iter().zip(b.columns()).all(|(a, b)| Arc::ptr_eq(a, b))
        };
        let compared =
            old.iter().zip(&new).filter(|pair| !is_same(pair)).map(|(old, _)| old.num_rows()).sum();
        let successors =
            blocking(reading.pool, 1, compared, move |work| successors_in_memory(&old, &new, work));
        let Some(next) = layout.followed_by(successors.await?) else { return Ok(()) };
        self.succeed(previous, next);
        let is_unchanged = |names: &[String]| {
            let columns: Vec<_> =
                names.iter().filter_map(|name| self.schema.index_of(name).ok()).collect();
            self.history.stamp(&columns) == previous.history.stamp(&columns)
        };
        let mut known = previous.identity.columns.lock().clone();
        known.retain(|names, _| is_unchanged(names));
        *self.identity.columns.lock() = known;
        Ok(())
    }

    /// The sizes of its files: in rows, where the table knows them, or else in bytes.
    fn file_sizes(&self) -> Vec<usize> {
        match &self.version {
            Some(Version::Files(stamps)) => stamps.iter().map(|stamp| stamp.bytes()).collect(),
            Some(Version::Pinned(pinned)) => {
                pinned.0.files().iter().map(|file| file.rows).collect()
            }
            _ => Vec::new(),
        }
    }

    /// Takes over from `earlier`, if enough of their files are the same. Only the others are read.
    pub(super) async fn follow_files(
        &mut self,
        earlier: EarlierFiles,
        reading: Reading<'_>,
    ) -> Result<()> {
        let names = self.version.as_ref().map(Version::file_names).unwrap_or_default();
        if names == earlier.names {
            self.has_layout_to_save.store(false, Ordering::Relaxed);
            self.place(earlier.layout, earlier.history);
            return Ok(());
        }
        let mut unclaimed: HashMap<_, _> = earlier.names.iter().zip(0_usize..).collect();
        // A table may name one file twice.
        if unclaimed.len() < earlier.names.len()
            || names.iter().collect::<HashSet<_>>().len() < names.len()
        {
            return Ok(());
        }
        let same: Vec<_> = names.iter().map(|name| unclaimed.remove(name)).collect();
        let (new, sizes): (Vec<_>, _) =
            ((0..names.len()).filter(|&file| same[file].is_none()).collect(), self.file_sizes());
        let size: usize = new.iter().map(|&file| sizes[file]).sum();
        let is_slow =
            self.is_text_file() && size > KEPT_SIZE.max(sizes.iter().sum::<usize>() / PARSED_SHARE);
        if new.len() == names.len() || is_slow {
            return Ok(());
        }
        let indexed = self.series.indexed.lock().clone().filter(|_| size <= KEPT_SIZE);
        let columns: Vec<_> = indexed.into_iter().flatten().collect();
        let read = match new.is_empty() {
            true => Default::default(),
            false => self.read_files(&columns, &new, reading).await?,
        };
        let mut rows = vec![0; names.len()];
        read.1
            .iter()
            .zip(&read.0.batches)
            .for_each(|(&file, batch)| rows[file] += batch.num_rows());

        // A file in the place of one with as many rows is most likely that one with other values.
        let (old_rows, mut replaced) =
            (earlier.layout.rows_by_position(), HashMap::<_, Vec<_>>::default());
        let mut gone: Vec<_> = unclaimed.into_values().collect();
        gone.sort_unstable();
        gone.into_iter()
            .rev()
            .for_each(|file| replaced.entry(old_rows[file]).or_default().push(file));
        let successors = same.into_iter().zip(rows).map(|(same, rows)| match same {
            Some(file) => Successor::Rewritten(file, Vec::new()),
            None => match replaced.get_mut(&rows).and_then(Vec::pop) {
                Some(file) if rows > 0 => Successor::Rewritten(
                    file,
                    vec![(0..rows as u32, (0..self.schema.fields().len()).collect())],
                ),
                _ => Successor::New(rows),
            },
        });
        let Some((layout, step)) = earlier.layout.followed_by(successors.collect()) else {
            return Ok(());
        };
        let step = Step { earlier: earlier.id, fingerprint: earlier.fingerprint, ..step };
        if self.series.indexed.lock().is_some() {
            self.rows = layout.rows().into();
        }
        self.place(layout, earlier.history.with(step, self.id));
        self.new_files = Some((columns, new, read));
        Ok(())
    }

    /// The same rows as a new version, whose vertices all have their ids in key order.
    pub(super) fn settled(&self) -> Option<Self> {
        let identity = Identity::new(self.identity.place.clone(), Arc::clone(&self.schema));
        let mut next = Self {
            version: self.version.clone(),
            storage: self.storage.clone(),
            implied_by: self.implied_by.clone(),
            has_layout_to_save: matches!(self.storage, RowStorage::Files(Some(_))).into(),
            ..Self::without_rows(Arc::clone(&self.series), identity)
        };
        next.succeed(self, self.layout.get()?.settled());
        Some(next)
    }
}

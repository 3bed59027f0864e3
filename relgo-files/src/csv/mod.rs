//! CSV as people save it, edge lists among it.
//!
//! [`layout`] finds the table in a file's first lines, and [`pieces`] cuts the rest up for the cores. When the
//! table is made, [`survey`] reads every row to choose the columns' [`types`]. Each scan then reads the file as
//! it is at that time, into [`batches`] of those types.

mod batches;
mod layout;
mod pieces;
mod preamble;
mod records;
mod sniff;
mod survey;
mod typed_header;
mod types;
mod values;

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{Field, Schema};
use datafusion::common::{DataFusionError, Result, exec_err};
use datafusion::execution::SessionState;
use datafusion::execution::memory_pool::MemoryPool;
use encoding_rs::{Encoding, WINDOWS_1252};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use object_store::{ObjectMeta, ObjectStore};
use parking_lot::Mutex;
use relgo_datafusion::internal::OrderedFormat;

use crate::extensions::{bare_extension, is_edge_list};
use crate::locate::{FileSet, shown};
use crate::options::FileOptions;
use crate::scan::{FileRequest, ReadRows, TextFiles, blocking, in_file};
use crate::surveys::{Surveys, stamp};
use crate::text::bytes_of;
use batches::WantedColumns;
use layout::{Hints, Layout};
use pieces::{Lines, NotUtf8};
use survey::{Columns, Survey};

/// Reads all of `set`. Gives `None` if its files have different columns.
pub(crate) async fn format(
    state: &SessionState,
    set: &FileSet,
    options: &FileOptions,
    notes: &mut Vec<String>,
) -> Result<Option<OrderedFormat>> {
    let (pool, threads) =
        (Arc::clone(&state.runtime_env().memory_pool), state.config().target_partitions());
    let (opener, surveys) = (
        Arc::new(Opener { options: options.clone(), pool, threads }),
        Surveys::of(state, set, options),
    );
    let survey = async {
        let mut survey = Survey::new(Arc::clone(&opener));
        for file in &set.files {
            let place = shown(&set.root, &file.location);
            if !survey
                .add(&*set.store, file, &place)
                .await
                .map_err(|error| in_file(&place, error))?
            {
                return Ok(None);
            }
        }
        survey.finish(&set.place, notes).map(Some)
    };
    let Some(columns): Option<Columns> = surveys.known_or(survey).await? else { return Ok(None) };
    let fields = columns
        .names
        .iter()
        .zip(&columns.readings)
        .map(|(name, reading)| Field::new(name, reading.data_type(), true));
    let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
    let reading = surveys.reading(&(&columns.readings, columns.has_header));
    let scan = Arc::new(TextFiles(Arc::new(CsvReader { opener, columns: Mutex::new(columns) })));
    Ok(Some(OrderedFormat { extension: "csv", schema, scan, reading }))
}

/// What it takes to open any file of a table.
#[derive(Debug)]
struct Opener {
    options: FileOptions,
    pool: Arc<dyn MemoryPool>,
    threads: usize,
}

impl Opener {
    /// The file from its first row on, with its layout. Gives `None` if it is blank.
    async fn open(
        self: &Arc<Self>,
        store: &dyn ObjectStore,
        file: &ObjectMeta,
        encoding: Option<&'static Encoding>,
        has_header: Option<bool>,
        guesses: &mut Vec<String>,
    ) -> Result<Option<(Lines, Arc<Layout>)>> {
        if ["tar", "tgz"].contains(&bare_extension(&file.location).as_str()) {
            return exec_err!("it is a tar archive. Unpack it, and give the files in it");
        }
        let (bytes, opener) = (bytes_of(store, &file.location).await?, Arc::clone(self));
        let hints = Hints { is_edge_list: is_edge_list(&file.location), has_header };
        let (lines, layout, mut notes) = blocking(move || {
            let (mut lines, mut notes) = (Lines::open(bytes, encoding, &opener.pool)?, Vec::new());
            let layout = lines.find_layout(&opener.options, hints, &mut notes)?;
            Ok((lines, layout, notes))
        })
        .await?;
        guesses.append(&mut notes);
        Ok(layout.map(|layout| (lines, Arc::new(layout))))
    }
}

#[derive(Debug)]
struct CsvReader {
    opener: Arc<Opener>,
    columns: Mutex<Columns>,
}

impl CsvReader {
    /// One bad byte at its end makes a whole file Windows-1252, so a new one is looked through before any row is given.
    async fn encoding_of(
        &self,
        request: &FileRequest,
        guesses: &mut Vec<String>,
    ) -> Result<Option<&'static Encoding>> {
        let (given, stamp) = (self.opener.options.encoding, stamp(&request.file));
        if given.is_some()
            || (request.file.e_tag.is_some() && self.columns.lock().well_encoded.contains(&stamp))
        {
            return Ok(given);
        }
        let (bytes, pool) = (
            bytes_of(&*request.store, &request.file.location).await?,
            Arc::clone(&self.opener.pool),
        );
        let checked = blocking(move || Lines::open(bytes, None, &pool)?.check_encoding()).await;
        if let Some(line) = NotUtf8::line_in(&checked) {
            guesses.push(NotUtf8::note(line));
            return Ok(Some(WINDOWS_1252));
        }
        checked?;
        self.columns.lock().well_encoded.insert(stamp);
        Ok(None)
    }
}

#[async_trait]
impl ReadRows for CsvReader {
    fn file_type(&self) -> &'static str {
        "csv"
    }

    /// The layout is found anew, as the file may have been saved in another way since the survey.
    async fn rows(
        self: Arc<Self>,
        request: FileRequest,
    ) -> Result<BoxStream<'static, Result<RecordBatch>>> {
        let (mut guesses, has_header) = (Vec::new(), self.columns.lock().has_header);
        let encoding = self.encoding_of(&request, &mut guesses).await?;
        let opened = self
            .opener
            .open(&*request.store, &request.file, encoding, has_header, &mut guesses)
            .await;
        let forget_encoding = {
            let (reader, stamp) = (Arc::clone(&self), stamp(&request.file));
            move |_: &DataFusionError| _ = reader.columns.lock().well_encoded.remove(&stamp)
        };
        let Some((lines, layout)) = opened.inspect_err(&forget_encoding)? else {
            return Ok(futures::stream::empty().boxed());
        };
        let mut columns = self.columns.lock();
        for guess in guesses.into_iter().filter(|guess| columns.guesses.insert(guess.clone())) {
            log::warn!("{}: {guess}", request.file.location.filename().unwrap_or_default());
        }
        let wanted = WantedColumns::new(&columns, &layout, request.schema, request.batch_size)
            .map_err(DataFusionError::Execution)?;
        let opener = Arc::clone(&self.opener);
        let pieces = lines.parse_pieces(layout, opener.threads, move |layout, piece| {
            wanted.batches(&piece, layout, &opener.options)
        });
        Ok(pieces
            .inspect_err(forget_encoding)
            .map_ok(|batches| futures::stream::iter(batches).map(Ok))
            .try_flatten()
            .boxed())
    }
}

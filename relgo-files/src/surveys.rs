//! Remembers in a database folder what reading all of a table's files has shown, so that the next process need not.

use std::io::Write;
use std::path::PathBuf;

use datafusion::common::Result;
use datafusion::execution::SessionState;
use object_store::ObjectMeta;
use relgo_datafusion::internal::digest;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::sync::Semaphore;

use crate::locate::FileSet;
use crate::options::FileOptions;

/// Grows whenever the same files and options would be read in another way.
const EDITION: u32 = 1;

/// A survey uses every core and some memory, so only a few run at a time.
static TURNS: Semaphore = Semaphore::const_new(4);

/// In a session's configuration, the folder for its surveys.
pub(crate) struct SurveyFolder(pub PathBuf);

/// Changes when the file does.
pub(crate) fn stamp(file: &ObjectMeta) -> String {
    format!("{} {} {} {:?}", file.location, file.size, file.last_modified, file.e_tag)
}

#[derive(Serialize, Deserialize)]
struct SavedSurvey<T> {
    /// A digest of all that the survey depends on.
    basis: String,
    found: T,
}

/// Where the survey of one table is kept, if anywhere.
pub(crate) struct Surveys {
    file: Option<PathBuf>,
    options: String,
    basis: String,
}

impl Surveys {
    pub fn of(state: &SessionState, set: &FileSet, options: &FileOptions) -> Self {
        let about_reading = options.given.iter().filter(|(name, _)| name != "table");
        let options = format!("{EDITION} {:?}", about_reading.collect::<Vec<_>>());
        let folder = state
            .config()
            .get_extension::<SurveyFolder>()
            .filter(|_| set.files.iter().all(|file| file.e_tag.is_some()));
        let file = folder.map(|folder| {
            folder.0.join(format!("{:032x}.json", digest(format!("{} {options}", set.place))))
        });
        let basis = format!("{:032x}", digest(set.files.iter().map(stamp).collect::<String>()));
        Self { file, options, basis }
    }

    /// What was found before, or else what `survey` finds. A survey that cannot be read or saved costs only time.
    pub async fn known_or<T: Serialize + DeserializeOwned>(
        &self,
        survey: impl Future<Output = Result<Option<T>>>,
    ) -> Result<Option<T>> {
        let saved = self.file.as_ref().and_then(|file| {
            serde_json::from_slice::<SavedSurvey<T>>(&std::fs::read(file).ok()?).ok()
        });
        if let Some(saved) = saved.filter(|saved| saved.basis == self.basis) {
            return Ok(Some(saved.found));
        }
        let _turn = TURNS.acquire().await;
        let found = survey.await?;
        if let Some(found) = &found
            && let Err(error) = self.save(found)
        {
            log::debug!("a survey could not be saved: {error}");
        }
        Ok(found)
    }

    fn save(&self, found: &impl Serialize) -> std::io::Result<()> {
        let Some((file, folder)) = self.file.as_ref().and_then(|file| Some((file, file.parent()?)))
        else {
            return Ok(());
        };
        std::fs::create_dir_all(folder)?;
        let mut new = tempfile::NamedTempFile::new_in(folder)?;
        new.write_all(&serde_json::to_vec(&SavedSurvey { basis: self.basis.clone(), found })?)?;
        Ok(new.persist(file).map(drop)?)
    }

    /// In a database, all that the rows depend on besides the files. `chosen` is what the survey chose.
    pub fn reading(&self, chosen: &impl std::fmt::Debug) -> Option<String> {
        self.file.as_ref().map(|_| format!("{} {chosen:?}", self.options))
    }
}

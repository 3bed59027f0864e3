//! Runs one SQL statement, from its text to the lines that follow its rows.

use std::time::Instant;

use datafusion::common::runtime::SpawnedTask;
use datafusion::execution::SendableRecordBatchStream;
use futures::StreamExt;
use relgo_datafusion::internal::execute_pgq;

use super::{Halt, Origin, Shell};
use crate::failure::Failure;
use crate::output::{Format, Printer};
use crate::profiling::Profiling;
use crate::progress::Progress;
use crate::streams;

impl Shell {
    /// Text that could not be decoded is a failed statement too, and gets its `Elapsed` line.
    pub(super) fn run_statement(
        &mut self,
        text: Result<&str, Failure>,
        origin: Origin,
    ) -> Result<(), Halt> {
        let sql = text.as_ref().ok().copied();
        if self.profiling != Profiling::Disabled {
            self.profiler.start();
        }
        let progress = self.progress("Running");
        let began = Instant::now();
        let rows = text.and_then(|sql| self.wait(self.print_rows(sql, self.max_rows, &progress)));
        let elapsed = began.elapsed();
        drop(progress);

        let outcome = match rows {
            Ok(Some(rows)) => {
                self.note_row_count(rows);
                Ok(())
            }
            Ok(None) => Ok(()),
            Err(Failure::OutputClosed) => return Err(Halt::Quit),
            Err(failure) => Err(self.fail(&failure, sql, origin)),
        };
        if self.profiling != Profiling::Disabled {
            streams::note(&self.profiler.finish(self.profiling));
        }
        if self.timing {
            streams::note(&format!("Elapsed {:.6} seconds.", elapsed.as_secs_f64()));
        }
        outcome
    }

    /// Planning can take long without a pause. It runs on another thread if this one must see Ctrl-C or the time-out.
    async fn start(&self, sql: &str) -> Result<SendableRecordBatchStream, Failure> {
        let (ctx, sql) = (self.ctx.clone(), sql.to_owned());
        let planning = async move { execute_pgq(&ctx, &sql).await };
        Ok(match self.may_stop() {
            true => SpawnedTask::spawn(planning).join().await.map_err(|_| Failure::Panicked)??,
            false => planning.await?,
        })
    }

    /// Gives the number of rows, unless the format is `none` or the statement has no result.
    pub(super) async fn print_rows(
        &self,
        sql: &str,
        max_rows: usize,
        progress: &Progress,
    ) -> Result<Option<usize>, Failure> {
        let mut stream = self.start(sql).await?;
        let schema = stream.schema();
        let format = if schema.fields().is_empty() { Format::None } else { self.format };
        let is_plan = format == Format::Table && crate::explain::is_plan(&schema);
        let mut printer = Printer::new(format, schema, max_rows, &self.ctx);
        let print = |bytes: Vec<u8>| {
            if bytes.is_empty() {
                return Ok(());
            }
            progress.clear();
            streams::print(&bytes)
        };

        let mut rows = 0;
        while let Some(batch) = stream.next().await {
            let batch = batch?;
            rows += batch.num_rows();
            progress.set_rows(rows);
            print(printer.push(&batch)?)?;
            if self.may_stop() {
                // Lets Ctrl-C and the time-out in, even when the next batch is always ready.
                tokio::task::yield_now().await;
            }
        }
        print(printer.finish()?)?;
        Ok((format != Format::None && !is_plan).then_some(rows))
    }

    fn note_row_count(&self, rows: usize) {
        let shown = self.max_rows;
        if self.format == Format::Table && rows > shown {
            // Even a quiet shell says that rows are missing.
            streams::note(&format!(
                "Showing {shown} of {rows} rows. Use --maxrows or \\pset maxrows to see more."
            ));
        } else if !self.quiet {
            let plural = if rows == 1 { "" } else { "s" };
            streams::note(&format!("{rows} row{plural}"));
        }
    }
}

//! Carries out backslash commands.

use clap::ValueEnum;
use datafusion::common::runtime::SpawnedTask;

use super::{Halt, Origin, Shell};
use crate::failure::Failure;
use crate::script::{COMMANDS, Command, Setting};
use crate::{draw, functions, streams};

impl Shell {
    pub(super) fn run_command(
        &mut self,
        line: Result<&str, Failure>,
        origin: Origin,
    ) -> Result<(), Halt> {
        let command = line
            .and_then(|line| Command::parse(line).map_err(Failure::Message))
            .map_err(|failure| self.fail(&failure, None, origin))?;
        let outcome = match command {
            Command::Quit => return Err(Halt::Quit),
            Command::Include(file) => return self.run_file(file),
            Command::Help => streams::print(help().as_bytes()),
            Command::Statement(sql) => {
                let progress = self.progress("Running");
                let rows = self.wait(self.print_rows(&sql, usize::MAX, &progress));
                rows.map(drop)
            }
            Command::Functions => {
                let names = functions::names(&self.ctx).join("\n") + "\n";
                streams::print(names.as_bytes())
            }
            Command::Function(name) => functions::describe(&self.ctx, name)
                .and_then(|text| streams::print(text.as_bytes())),
            Command::Draw { file, subject } => {
                let progress = self.progress("Drawing");
                let (ctx, path, text) = (self.ctx.clone(), file.to_owned(), subject.to_owned());
                let drawn = self.wait(async {
                    let drawing =
                        SpawnedTask::spawn(async move { draw::to_file(&ctx, &path, &text).await });
                    drawing.join().await.map_err(|_| Failure::Panicked)?
                });
                drop(progress);
                let caption =
                    drawn.map_err(|failure| self.fail(&failure, Some(subject), origin))?;
                if !self.quiet {
                    streams::note(&format!("Wrote {}: {caption}", file.display()));
                }
                Ok(())
            }
            Command::ShowSettings => streams::print(self.settings().as_bytes()),
            Command::Set(setting) => {
                self.set(setting);
                Ok(())
            }
        };
        outcome.map_err(|failure| self.fail(&failure, None, origin))
    }

    fn set(&mut self, setting: Setting) {
        match setting {
            Setting::Format(format) => self.format = format,
            Setting::MaxRows(rows) => self.max_rows = rows,
            Setting::Quiet(quiet) => self.quiet = quiet,
            Setting::Timing(timing) => self.timing = timing,
            Setting::Profiling(mode) => self.profiling = mode,
        }
    }

    /// The current settings, as the commands that would make them.
    fn settings(&self) -> String {
        let switch = |on: bool| if on { "on" } else { "off" };
        let max_rows = match self.max_rows {
            usize::MAX => "inf".to_string(),
            rows => rows.to_string(),
        };
        format!(
            "\\pset format {}\n\\pset maxrows {max_rows}\n\\quiet {}\n\\timing {}\n\
             \\object_store_profiling {}\n",
            name_of(&self.format),
            switch(self.quiet),
            switch(self.timing),
            name_of(&self.profiling),
        )
    }
}

fn name_of(choice: &impl ValueEnum) -> String {
    let value = choice.to_possible_value().expect("no variant is skipped");
    value.get_name().to_string()
}

fn help() -> String {
    let mut text = String::new();
    for (name, arguments, purpose) in COMMANDS {
        let form = format!("{name} {arguments}");
        text += &format!("{form:38}{purpose}\n");
    }
    text
}

//! The command-line options that say which files to read, and how.

use clap::error::ErrorKind;
use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches};
use relgo_files::{FILE_OPTIONS, FileOptions};

/// Every `--data`, each with the options that follow it.
///
/// clap's derive forgets the order of arguments, so `Args` is written out.
#[derive(Clone, Debug, Default)]
pub struct DataOptions {
    pub sources: Vec<(String, FileOptions)>,
}

const HEADING: &str = "Files (an option applies to the --data before it; before the first, to all)";

/// An option's values, each with its place on the command line.
fn placed<'a>(matches: &'a ArgMatches, name: &str) -> Vec<(usize, &'a String)> {
    match (matches.indices_of(name), matches.get_many::<String>(name)) {
        (Some(places), Some(values)) => places.zip(values).collect(),
        _ => Vec::new(),
    }
}

impl FromArgMatches for DataOptions {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let paths = placed(matches, "data");
        let mut sources: Vec<_> =
            paths.iter().map(|&(_, path)| (path.clone(), FileOptions::default())).collect();
        for &(name, ..) in FILE_OPTIONS {
            for (place, value) in placed(matches, name) {
                let invalid = |why: String| {
                    clap::Error::raw(ErrorKind::InvalidValue, format!("--{name} {value}: {why}"))
                };
                let shareable = paths.len() == 1 || !matches!(name, "table" | "columns");
                let owners = match paths.iter().rposition(|&(start, _)| start < place) {
                    Some(last) => {
                        // The shell turns an unquoted glob into several paths after one --data.
                        let apart = |pair: &[(usize, &String)]| pair[0].0 + 1 < pair[1].0;
                        let gap = paths[..=last].windows(2).rposition(apart);
                        gap.map_or(0, |gap| gap + 1)..last + 1
                    }
                    None if shareable => 0..paths.len(),
                    None => return Err(invalid("put it after the --data that it is for".into())),
                };
                for (_, options) in &mut sources[owners] {
                    let set = std::mem::take(options).with(name, value);
                    *options = set.map_err(|error| {
                        clap::Error::raw(ErrorKind::InvalidValue, error.message())
                    })?;
                }
            }
        }
        Ok(Self { sources })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        self.sources.extend(Self::from_arg_matches(matches)?.sources);
        Ok(())
    }
}

impl Args for DataOptions {
    fn augment_args(command: Command) -> Command {
        let option = |name: &'static str, value: &'static str, help: &'static str| {
            Arg::new(name)
                .long(name)
                .value_name(value)
                .help(help)
                .help_heading(HEADING)
                .action(ArgAction::Append)
        };
        let data =
            "A file, a folder, a Delta table, a glob or a URL, to query as tables. Repeatable";
        command.arg(option("data", "PATH", data).num_args(1..)).args(FILE_OPTIONS.iter().map(
            |&(name, value, help)| {
                option(name, value, help).requires("data").allow_hyphen_values(name == "null")
            },
        ))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

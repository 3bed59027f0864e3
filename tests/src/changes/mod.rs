//! The index follows changes to its tables: with the answers of a fresh one, and at the cost of what they touch.

mod cases;
mod costs;
mod random_writes;

use std::fs;
use std::path::PathBuf;

use tempfile::TempDir;

use crate::session::Session;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Storage {
    Memory,
    /// A folder of Parquet files for each table.
    Folders,
    /// The Delta tables of a database.
    Database,
}

const STORAGES: [Storage; 3] = [Storage::Memory, Storage::Folders, Storage::Database];

/// Tables in one kind of storage, and a session on them that can be replaced as if by a new process.
struct Site {
    storage: Storage,
    folder: TempDir,
    is_saved: bool,
    /// What a new session has to run to have the tables and the graphs.
    setup: Vec<String>,
    session: Session,
    files_written: usize,
}

impl Site {
    /// A database saves its index in any case.
    async fn new(storage: Storage, is_saved: bool) -> Self {
        let (folder, is_saved) =
            (TempDir::new().unwrap(), is_saved || storage == Storage::Database);
        let mut site = Self {
            storage,
            folder,
            is_saved,
            setup: Vec::new(),
            session: Session::new(),
            files_written: 0,
        };
        if is_saved && storage != Storage::Database {
            site.setup
                .push(format!("SET relgo.index_location = '{}'", site.folder.path().display()));
        }
        site.restart().await;
        site
    }

    async fn restart(&mut self) {
        self.session = Session::new();
        if self.storage == Storage::Database {
            relgo_files::open_database(&self.session.ctx, self.folder.path()).await.unwrap();
        }
        self.session.run_all(&self.setup).await;
    }

    async fn define(&mut self, statement: &str) {
        self.session.run(statement).await;
        self.setup.extend((self.storage != Storage::Database).then(|| statement.to_string()));
    }

    async fn create(&mut self, table: &str, rows: &str) {
        if self.storage != Storage::Folders {
            return self.session.run(&format!("CREATE TABLE {table} AS {rows}")).await;
        }
        self.add_file(table, rows).await;
        let folder = self.folder.path().join(table);
        self.define(&format!(
            "CREATE EXTERNAL TABLE {table} STORED AS PARQUET LOCATION '{}/'",
            folder.display()
        ))
        .await;
    }

    /// Its name may sort anywhere among the others.
    async fn add_file(&mut self, table: &str, rows: &str) {
        self.files_written += 1;
        let file = self
            .folder
            .path()
            .join(format!("{table}/{:03}.parquet", self.files_written * 389 % 997));
        self.session.run(&format!("COPY ({rows}) TO '{}'", file.display())).await;
    }

    async fn insert(&mut self, table: &str, rows: &str) {
        match self.storage {
            Storage::Folders => self.add_file(table, rows).await,
            _ => self.session.run(&format!("INSERT INTO {table} {rows}")).await,
        }
    }

    fn files_of(&self, table: &str) -> Vec<PathBuf> {
        let entries = fs::read_dir(self.folder.path().join(table)).unwrap();
        let mut files: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
        files.sort();
        files
    }

    /// A session with the same tables and `graphs`, that has built nothing and patches nothing.
    async fn fresh(&self, tables: &[&str], graphs: &[&str]) -> Session {
        let mut fresh = Session::new();
        for &table in tables {
            fresh
                .ctx
                .register_table(table, self.session.ctx.table_provider(table).await.unwrap())
                .unwrap();
        }
        fresh.run("SET relgo.incremental_index = false").await;
        fresh.run_all(graphs).await;
        fresh
    }
}

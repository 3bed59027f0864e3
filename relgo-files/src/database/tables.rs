//! Opens the tables that a database has, and makes its own.

use std::collections::HashMap;
use std::fs::File;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::Schema;
use datafusion::catalog::MemoryCatalogProviderList;
use datafusion::common::{
    Constraint, Constraints, DFSchema, Result, exec_datafusion_err, exec_err, plan_err,
};
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::{CreateMemoryTable, DdlStatement, LogicalPlan};
use datafusion::prelude::{DataFrame, SessionContext};
use datafusion::sql::unparser::expr_to_sql;
use relgo_datafusion::internal::{Intent, intent_of};

use super::definitions::{FullName, KeptStatement, KeptTable, LastColumns, OwnTable, TableKind};
use super::folder::Folder;
use crate::delta::{self, WriteTurns};
use crate::late_table::{LateTable, Provider, Watch};
use crate::load::load_one;
use crate::locate::parse;
use crate::options::FileOptions;
use crate::quoted_paths::{is_plain_path, mentions};

/// The writers of one of a database's own tables.
#[derive(Debug)]
struct OwnTurns {
    folder: Arc<Folder>,
    table: OwnTable,
    name: String,
}

#[async_trait]
impl WriteTurns for OwnTurns {
    async fn wait(&self) -> Result<File> {
        let turn = self.folder.lock().await?;
        let is_this = |table: &KeptTable| matches!(&table.kind, TableKind::Delta(own) if own.id == self.table.id);
        match self.folder.read()?.0.tables.iter().any(is_this) {
            true => Ok(turn),
            false => exec_err!(
                "table \"{}\" has been dropped or replaced meanwhile. Nothing was changed",
                self.name
            ),
        }
    }
}

async fn open_own(
    state: &SessionState,
    folder: Arc<Folder>,
    name: String,
    own: &OwnTable,
) -> Result<Provider> {
    let (root, _) = parse(&folder.table_path(&own.folder)?.to_string_lossy())?;
    let mut table =
        delta::open(state, &root, Some(Arc::new(OwnTurns { folder, table: own.clone(), name })))
            .await?;
    let places = |names: &Vec<String>| {
        names.iter().map(|name| table.schema.index_of(name)).collect::<Result<Vec<_>, _>>()
    };
    let primary = [&own.primary_key]
        .into_iter()
        .filter(|key| !key.is_empty())
        .map(|key| places(key).map(Constraint::PrimaryKey));
    let keys = primary.chain(own.unique.iter().map(|key| places(key).map(Constraint::Unique)));
    table.constraints = Constraints::new_unverified(keys.collect::<Result<_, _>>()?);
    for (column, sql) in &own.defaults {
        table.defaults.insert(column.clone(), state.create_logical_expr(sql, &DFSchema::empty())?);
    }
    Ok(Arc::new(table))
}

async fn open_external(
    state: SessionState,
    folder: &Folder,
    definition: &KeptStatement,
) -> Result<Provider> {
    let (sql, state) = definition.revived(state, folder)?;
    // Binding looks up the name that is created, which is the table that is being opened.
    let with_no_tables = SessionStateBuilder::new_from_existing(state.clone())
        .with_catalog_list(Arc::new(MemoryCatalogProviderList::new()));
    let intent =
        intent_of(&SessionContext::new_with_state(with_no_tables.build()), &sql, &[]).await?;
    let Intent::Sql(plan) = intent else { return plan_err!("its statement creates no table") };
    let LogicalPlan::Ddl(DdlStatement::CreateExternalTable(command)) = *plan else {
        return plan_err!("its statement creates no table");
    };
    // DataFusion takes a file that is gone for an empty folder.
    command.locations.iter().try_for_each(|location| parse(location).map(drop))?;
    let factory = state.table_factories().get(&command.file_type.to_uppercase());
    let factory = factory.ok_or_else(|| {
        exec_datafusion_err!(
            "this session cannot read tables that are STORED AS {}",
            command.file_type
        )
    })?;
    factory.create(&state, &command).await
}

/// What opens `table`, unless that is a view.
pub(super) fn late(folder: &Arc<Folder>, table: &KeptTable) -> LateTable {
    let path = match &table.kind {
        TableKind::Attached { path, .. } => Some(path.clone()),
        TableKind::External(definition) => {
            mentions(&definition.statement).pop().map(|mention| mention.path)
        }
        _ => None,
    };
    let path = path.map(|path| folder.real_path(&path)).filter(|path| is_plain_path(path));
    let (folder, table) = (Arc::clone(folder), Arc::new(table.clone()));
    LateTable::new(path.map_or(Watch::Nothing, |path| Watch::Presence(path.into())), move |state| {
        let (folder, table) = (Arc::clone(&folder), Arc::clone(&table));
        async move {
            match &table.kind {
                TableKind::Delta(own) => {
                    open_own(&state, folder, table.name.name.clone(), own).await
                }
                TableKind::Attached { path, options } => {
                    let options =
                        options.iter().try_fold(FileOptions::default(), |all, (name, value)| {
                            all.with(name, value)
                        })?;
                    Ok(load_one(&state, &folder.real_path(path), &options).await?.provider)
                }
                TableKind::External(definition) => open_external(state, &folder, definition).await,
                TableKind::View(_) => unreachable!("a view is created by its statement"),
            }
        }
    })
}

/// Writes the rows of `command` as a Delta table in `place`, which nothing names yet.
pub(super) async fn create(
    context: &SessionContext,
    folder: &Folder,
    place: String,
    name: FullName,
    command: CreateMemoryTable,
) -> Result<KeptTable> {
    let mut schema = delta::storable(command.input.schema().as_arrow())?;
    // That a query gives no NULL is no rule for later rows.
    if !matches!(*command.input, LogicalPlan::EmptyRelation(_)) {
        let fields = schema.fields().iter().map(|field| field.as_ref().clone().with_nullable(true));
        schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
    }
    let names = |places: &Vec<usize>| {
        places.iter().map(|&place| schema.field(place).name().clone()).collect()
    };
    let id = format!("{:x}", std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos());
    let mut own = OwnTable { folder: place, id, ..OwnTable::default() };
    for constraint in command.constraints.iter() {
        match constraint {
            Constraint::PrimaryKey(places) => own.primary_key = names(places),
            Constraint::Unique(places) => own.unique.push(names(places)),
        }
    }
    for (column, value) in command.column_defaults.into_iter().collect::<HashMap<_, _>>() {
        // sqlparser's own text for a string takes two quotes in a row for one.
        let text = match value.as_literal().and_then(|value| value.try_as_str().flatten()) {
            Some(text) => format!("'{}'", text.replace('\'', "''")),
            None => expr_to_sql(&value)?.to_string(),
        };
        own.defaults.insert(column, text);
    }
    let (state, path) = (context.state(), folder.table_path(&own.folder)?);
    let rows =
        DataFrame::new(state.clone(), Arc::unwrap_or_clone(command.input)).execute_stream().await?;
    std::fs::create_dir_all(&path)?;
    Box::pin(delta::create(&state, &parse(&path.to_string_lossy())?.0, &schema, rows)).await?;
    Ok(KeptTable {
        name,
        kind: TableKind::Delta(own),
        columns: LastColumns::of(&Schema::clone(&schema)),
    })
}

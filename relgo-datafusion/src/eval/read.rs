//! Turns the ids of a chunk into the values of a match. This is the only place that fetches properties.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use datafusion::arrow::array::{
    Array, ArrayRef, BooleanArray, Decimal128Array, Int64Array, StringViewArray, UInt32Array,
    new_empty_array, new_null_array,
};
use datafusion::arrow::compute::interleave;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_datafusion_err, internal_err};
use futures::FutureExt;
use futures::future::BoxFuture;
use relgo_core::index::{NONE, Slots};
use relgo_core::nested::Counter;
use relgo_core::{Chunk, Column};

use super::MatchValues;
use super::carried::{CarriedValue, total};
use super::gather::{gather, gather_numbers, narrowed};
use super::group_aggregate::GroupAggregate;
use super::path_list::PathList;
use crate::error::from_core;
use crate::graph::TableId;
use crate::graph::types::decoded;
use crate::logical::element_id::element_ids;
use crate::logical::{Facet, Value, ValueKind, Var, WEIGHT_TYPE};
use crate::store::{Indexer, Positions, Space, Values};

#[derive(Debug)]
pub(crate) enum Read {
    /// A facet of the element in a column, with a source for each of the variable's tables.
    Element {
        column: Column,
        space: Arc<Space>,
        sources: Vec<Source>,
        data_type: DataType,
        may_be_absent: bool,
    },
    RowId(Column),
    Length(Column),
    Elements(Box<PathList>),
    /// The number of matches of a nested pattern, or with `false` whether it has one.
    Nested(Box<Counter>, bool),
    Aggregate(Box<GroupAggregate>),
    Carried(Box<CarriedValue>),
    /// The sum of a value that all the matches of a row share.
    Total {
        value: Box<Value>,
        wraps: bool,
        each: Arc<Read>,
    },
    /// Twice the position, plus the offset; NULL where the item is.
    Position {
        position: Column,
        offset: i64,
        item: Column,
    },
    Number([Column; 2]),
    /// The rows so far.
    Counter(AtomicU64),
    Weight,
}

/// Where a facet of one table's elements comes from.
#[derive(Debug)]
pub(crate) enum Source {
    Values(Arc<Values>),
    /// Values in a saved file that has not all been read yet. Only those of the ids at hand are.
    Unverified(Arc<Values>),
    /// The values of a type whose dictionary keys or offsets are too narrow for a whole table.
    Decoded(Arc<Values>, DataType),
    /// An array of one value.
    Constant(ArrayRef),
    /// The identity of this table's elements, or of those at one end of these edges.
    Identity(TableId, Option<(Arc<Slots>, usize)>),
    /// An alias, with the key's columns, which identify the element.
    ElementId(String, Vec<Arc<Values>>),
    /// An alias, where the element's position identifies it.
    NumberedId(String, Positions),
    /// A facet of the vertices at one end of these edges.
    AtEnd(Arc<Slots>, usize, Box<Source>),
}

impl Source {
    fn of(values: Arc<Values>, data_type: &DataType) -> Self {
        match values.data_type() == data_type {
            true if values.is_verified() => Self::Values(values),
            true => Self::Unverified(values),
            false => Self::Decoded(values, data_type.clone()),
        }
    }

    pub(crate) fn array(&self) -> Option<&ArrayRef> {
        if let Self::Values(values) = self { Some(values.array()) } else { None }
    }

    fn read(&self, ids: &[u32]) -> Result<ArrayRef> {
        match self {
            Self::Values(values) => gather(values.array(), ids),
            Self::Unverified(values) => gather(values.with_rows(ids), ids),
            Self::Decoded(values, data_type) => {
                narrowed(&gather(values.with_rows(ids), ids)?, data_type)
            }
            Self::Constant(value) => gather(value, &vec![0; ids.len()]),
            Self::Identity(table, end) => {
                // Twelve characters fit in a view itself.
                let text = |&id: &u32| {
                    let id = end.as_ref().map_or(id, |(slots, side)| {
                        [&slots.source, &slots.destination][*side].get(id)
                    });
                    let number = (*table as u64) << 32 | u64::from(id);
                    (0..12).fold(12, |view, digit| {
                        view | u128::from(b'0' + (number >> (5 * digit) & 31) as u8)
                            << (32 + 8 * digit)
                    })
                };
                Ok(Arc::new(StringViewArray::try_new(
                    ids.iter().map(text).collect(),
                    Vec::new(),
                    None,
                )?))
            }
            Self::AtEnd(slots, side, facet) => {
                let vertices = [&slots.source, &slots.destination][*side];
                facet.read(&ids.iter().map(|&id| vertices.get(id)).collect::<Vec<_>>())
            }
            Self::NumberedId(alias, positions) => element_ids(
                alias,
                '#',
                &[Arc::new(UInt32Array::from_iter_values(ids.iter().map(|&id| positions.of(id))))],
            ),
            Self::ElementId(alias, key) => element_ids(
                alias,
                ':',
                &key.iter()
                    .map(|column| gather(column.with_rows(ids), ids))
                    .collect::<Result<Vec<_>>>()?,
            ),
        }
    }
}

/// The position in `space` of the table that has all of `ids`, which are not empty.
fn only_table(space: &Space, ids: &[u32]) -> Option<usize> {
    let (low, high) = ids.iter().fold((NONE, 0), |(low, high), &id| (low.min(id), high.max(id)));
    let table = (high != NONE).then(|| space.locate(high).0)?;
    (low >= space.starts[table]).then_some(table)
}

fn integers(ids: &[u32]) -> impl Iterator<Item = i64> + '_ {
    ids.iter().map(|&id| i64::from(id))
}

impl Read {
    /// How to read the value at `position`, unless it is made of other values. Loads what that needs.
    pub(crate) fn load<'a>(
        match_values: &'a MatchValues<'_>,
        position: usize,
    ) -> BoxFuture<'a, Result<Option<Self>>> {
        async move {
            let (value, unnest) =
                (&match_values.matching.values[position], match_values.matching.unnest.as_ref());
            Ok(Some(match (&value.kind, unnest) {
                (ValueKind::Element(variable, Facet::RowId), _) => Read::RowId(*variable),
                (ValueKind::Element(_, Facet::Algorithm(_)), _) => return Ok(None),
                (ValueKind::Element(variable, facet), _) => {
                    element(match_values, *variable, facet, &value.data_type).await?
                }
                (ValueKind::Length(length), _) => Read::Length(*length),
                (ValueKind::Position(item), Some(unnest)) => Read::Position {
                    position: unnest.position,
                    offset: *item as i64 + 1,
                    item: unnest.items[*item],
                },
                (ValueKind::Number, Some(unnest)) => Read::Number(unnest.number),
                (ValueKind::Number, None) => Read::Counter(AtomicU64::new(0)),
                (ValueKind::Weight, _) => Read::Weight,
                (
                    ValueKind::Aggregate { .. }
                    | ValueKind::Elements { .. }
                    | ValueKind::Nested { .. },
                    _,
                ) => return Ok(None),
                (ValueKind::Position(_), _) => {
                    return internal_err!("{} has no value here", value.name);
                }
            }))
        }
        .boxed()
    }

    /// How to read the aggregate or the list at `position`, once the values that it reads are loaded.
    pub(crate) fn along_path(match_values: &MatchValues<'_>, position: usize) -> Result<Self> {
        Ok(match match_values.matching.values[position].kind {
            ValueKind::Elements { .. } => {
                Self::Elements(Box::new(PathList::new(match_values, position)?))
            }
            _ => Self::Aggregate(Box::new(GroupAggregate::new(match_values, position)?)),
        })
    }

    /// How to read a value of `variable` that has been worked out for the elements of `tables`. It is NULL for others.
    pub(crate) fn computed(
        match_values: &MatchValues<'_>,
        variable: Var,
        tables: &[(TableId, Arc<Values>)],
        data_type: &DataType,
    ) -> Self {
        let space = Arc::clone(&match_values.spaces[variable]);
        let source = |table: &TableId| match tables.iter().find(|known| known.0 == *table) {
            Some((_, values)) => Source::Values(Arc::clone(values)),
            None => Source::Constant(new_null_array(data_type, 1)),
        };
        let sources = space.tables.iter().map(source).collect();
        let may_be_absent = match_values.matching.may_be_absent(variable);
        Self::Element {
            column: variable,
            space,
            sources,
            data_type: data_type.clone(),
            may_be_absent,
        }
    }

    /// The column and the values, if this is a property of one table's elements.
    pub(crate) fn of_one_table(&self) -> Option<(Column, &Arc<Values>)> {
        let Self::Element { column, sources, may_be_absent: false, .. } = self else { return None };
        if let [Source::Values(values)] = &sources[..] { Some((*column, values)) } else { None }
    }

    pub fn read(&self, chunk: &Chunk) -> Result<ArrayRef> {
        Ok(match self {
            Self::Element { column, sources, may_be_absent: false, .. } if sources.len() == 1 => {
                sources[0].read(&chunk.columns[*column])?
            }
            Self::Element { data_type, .. } if chunk.len == 0 => new_empty_array(data_type),
            Self::Element { column, space, sources, data_type, may_be_absent } => {
                if let Some(table) = only_table(space, &chunk.columns[*column]) {
                    let local = chunk.columns[*column].iter().map(|id| id - space.starts[table]);
                    return sources[table].read(&local.collect::<Vec<_>>());
                }
                let arrays: Option<Vec<_>> = sources.iter().map(Source::array).collect();
                if let Some(arrays) = arrays.filter(|_| !may_be_absent)
                    && let Some(numbers) =
                        gather_numbers(&arrays, &space.starts, &chunk.columns[*column])?
                {
                    return Ok(numbers);
                }
                let (mut ids, mut places) =
                    (vec![Vec::new(); sources.len()], Vec::with_capacity(chunk.len));
                for &id in &chunk.columns[*column] {
                    places.push(if id == NONE {
                        (sources.len(), 0)
                    } else {
                        let (table, local) = space.locate(id);
                        ids[table].push(local as u32);
                        (table, ids[table].len() - 1)
                    });
                }
                let null = new_null_array(data_type, 1);
                let read = |(source, ids): (&Source, &Vec<u32>)| {
                    if ids.is_empty() { Ok(Arc::clone(&null)) } else { source.read(ids) }
                };
                let parts = sources.iter().zip(&ids).map(read).collect::<Result<Vec<_>>>()?;
                interleave(
                    &parts.iter().chain([&null]).map(AsRef::as_ref).collect::<Vec<&dyn Array>>(),
                    &places,
                )?
            }
            Self::RowId(column) => Arc::new(UInt32Array::from(chunk.columns[*column].clone())),
            Self::Length(column) => match &chunk.columns[*column] {
                lengths if lengths.contains(&NONE) => Arc::new(
                    lengths
                        .iter()
                        .map(|&length| (length != NONE).then_some(i64::from(length)))
                        .collect::<Int64Array>(),
                ),
                lengths => Arc::new(Int64Array::from_iter_values(integers(lengths))),
            },
            Self::Elements(list) => list.read(chunk)?,
            Self::Nested(counter, false) => {
                let counts = counter.counts(chunk).map_err(from_core)?;
                Arc::new(BooleanArray::new(
                    counts.into_iter().map(|count| count > 0).collect(),
                    None,
                ))
            }
            Self::Nested(counter, true) => {
                let counts =
                    counter.counts(chunk).map_err(from_core)?.into_iter().map(i64::try_from);
                let too_many = |_| {
                    exec_datafusion_err!(
                        "COUNT {{ }} overflows: its pattern has more matches than a BIGINT holds"
                    )
                };
                Arc::new(Int64Array::from(counts.collect::<Result<Vec<_>, _>>().map_err(too_many)?))
            }
            Self::Aggregate(aggregate) => aggregate.read(chunk)?,
            Self::Carried(value) => value.read(chunk)?,
            Self::Total { value, wraps, each } => total(value, *wraps, each, chunk)?,
            Self::Position { position, offset, item } => {
                let positions = integers(&chunk.columns[*position]).zip(&chunk.columns[*item]);
                Arc::new(
                    positions
                        .map(|(position, &id)| (id != NONE).then_some(2 * position + offset))
                        .collect::<Int64Array>(),
                )
            }
            Self::Number([high, low]) => {
                let halves = integers(&chunk.columns[*high]).zip(integers(&chunk.columns[*low]));
                Arc::new(Int64Array::from_iter_values(halves.map(|(high, low)| high << 32 | low)))
            }
            Self::Counter(rows) => {
                let before = rows.fetch_add(chunk.len as u64, Ordering::Relaxed) as i64;
                Arc::new(Int64Array::from_iter_values(before + 1..=before + chunk.len as i64))
            }
            Self::Weight => Arc::new(
                Decimal128Array::from_iter_values(
                    (0..chunk.len).map(|row| i128::from(chunk.weight(row))),
                )
                .with_data_type(WEIGHT_TYPE),
            ),
        })
    }
}

async fn source(
    match_values: &MatchValues<'_>,
    variable: Var,
    table: TableId,
    facet: &Facet,
    data_type: &DataType,
) -> Result<Source> {
    let (indexer, element) = (match_values.indexer, &match_values.matching.graph.elements[table]);
    let null = || Source::Constant(new_null_array(data_type, 1));
    Ok(match facet {
        _ if match_values.matching.variables[variable].tables.binary_search(&table).is_err() => {
            null()
        }
        Facet::Property(name) => match element.property(name) {
            Some(property) => {
                let values =
                    indexer.values(table, property.expr.clone(), decoded(data_type)).await?;
                Source::of(values, data_type)
            }
            None => null(),
        },
        Facet::PerTable(values) => match values.iter().find(|(known, _)| *known == table) {
            Some((_, value)) => Source::Constant(value.to_array()?),
            None => null(),
        },
        Facet::Identity | Facet::RowId => Source::Identity(table, None),
        Facet::EndIdentity(side) => Source::Identity(
            element.vertices(false)[*side],
            Some((indexer.slots(table).boxed().await?, *side)),
        ),
        Facet::ElementId => id_source(indexer, table).await?,
        Facet::KeyColumn(name) => {
            Source::of(indexer.column(table, name, decoded(data_type)).boxed().await?, data_type)
        }
        Facet::Algorithm(_) => return internal_err!("the planner runs algorithms"),
        Facet::EndId(side) => {
            let ids = id_source(indexer, element.vertices(false)[*side]).await?;
            Source::AtEnd(indexer.slots(table).boxed().await?, *side, Box::new(ids))
        }
    })
}

async fn id_source(indexer: &Indexer<'_>, table: TableId) -> Result<Source> {
    let (element, mut key) = (&indexer.graph.elements[table], Vec::new());
    if element.is_edge() && !indexer.edges_are_rows(table)? {
        return Ok(Source::NumberedId(element.alias.clone(), Positions::default()));
    } else if element.key.is_empty() {
        return Ok(Source::NumberedId(
            element.alias.clone(),
            indexer.placement(table).positions(element.is_edge()),
        ));
    }
    for name in &element.key {
        key.push(
            indexer.column(table, name, decoded(indexer.column_type(table, name)?)).boxed().await?,
        );
    }
    Ok(Source::ElementId(element.alias.clone(), key))
}

async fn element(
    match_values: &MatchValues<'_>,
    variable: Var,
    facet: &Facet,
    data_type: &DataType,
) -> Result<Read> {
    let space = Arc::clone(&match_values.spaces[variable]);
    let sources = futures::future::try_join_all(
        space.tables.iter().map(|&table| source(match_values, variable, table, facet, data_type)),
    )
    .await?;
    let may_be_absent = match_values.matching.may_be_absent(variable);
    Ok(Read::Element {
        column: variable,
        space,
        sources,
        data_type: data_type.clone(),
        may_be_absent,
    })
}

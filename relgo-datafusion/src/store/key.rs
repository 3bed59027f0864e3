//! Names a part by what it is built from.

use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::Expr;

use super::Table;

/// Some columns of a table, as they have been since some version.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Columns {
    pub series: u64,
    pub stamp: u64,
    pub positions: Vec<usize>,
}

impl Columns {
    pub fn of(table: &Table, positions: Vec<usize>) -> Self {
        Self { series: table.series.id, stamp: table.history.stamp(&positions), positions }
    }
}

/// One end of an edge table.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct EndKey {
    pub referring: Columns,
    pub referenced: Columns,
    /// The key that numbers the vertices.
    pub key: Columns,
}

impl EndKey {
    /// Whether each row refers to itself.
    pub fn is_own_key(&self) -> bool {
        self.referring == self.referenced && self.referenced == self.key
    }

    fn columns(&mut self) -> [&mut Columns; 3] {
        [&mut self.referring, &mut self.referenced, &mut self.key]
    }
}

/// The order of an element table's ids.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Order {
    /// The ids of the rows, gaps included.
    Rows,
    ByKey(Columns),
    BySlots(Box<[EndKey; 2]>),
}

/// One edge table, followed in one direction.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct ArmKey {
    pub ends: [EndKey; 2],
    pub skips_loops: bool,
    /// The positions of its two vertex tables and its edge table among those of their variables.
    pub places: [usize; 3],
    /// The first ids of those tables.
    pub firsts: [u32; 3],
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Key {
    /// The number of a table's rows. It is a part only so that it can be saved.
    Rows(Columns),
    Numbering(Columns),
    /// The numbering, once the keys of the vertices that were added have been checked.
    LaterVertices(Columns),
    /// The referring columns of an edge table, while they are being resolved.
    Ends(Columns),
    References(EndKey),
    Slots([EndKey; 2]),
    /// The arms, the series of the tables of the three variables, and the numbers of vertices at the two ends.
    Adjacency(Vec<ArmKey>, [Vec<u64>; 3], [usize; 2]),
    /// The text is the circumstances of an expression that is more than a column.
    Values(Columns, Order, Box<Expr>, DataType, String),
    /// Whether two tables have no key in common.
    Disjoint([Columns; 2], DataType),
}

impl Key {
    /// What it has in common with the same part of other versions, and the latest version that it depends on.
    pub fn family(&self) -> (Self, u64) {
        let mut family = self.clone();
        let columns: Vec<_> = match &mut family {
            Self::Rows(columns)
            | Self::Numbering(columns)
            | Self::LaterVertices(columns)
            | Self::Ends(columns)
            | Self::Values(columns, Order::Rows, ..) => vec![columns],
            Self::Values(columns, Order::ByKey(key), ..) => vec![columns, key],
            Self::Values(columns, Order::BySlots(ends), ..) => {
                ends.iter_mut().flat_map(EndKey::columns).chain([columns]).collect()
            }
            Self::References(end) => end.columns().into(),
            Self::Slots(ends) => ends.iter_mut().flat_map(EndKey::columns).collect(),
            Self::Disjoint(keys, _) => keys.iter_mut().collect(),
            Self::Adjacency(arms, _, sizes) => {
                *sizes = [0; 2];
                arms.iter_mut().for_each(|arm| arm.firsts = [0; 3]);
                arms.iter_mut().flat_map(|arm| &mut arm.ends).flat_map(EndKey::columns).collect()
            }
        };
        let latest = columns
            .into_iter()
            .fold(0, |latest, columns| std::mem::take(&mut columns.stamp).max(latest));
        (family, latest)
    }
}

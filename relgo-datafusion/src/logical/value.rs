//! The values that a match offers to expressions.

use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Column, DFSchema, Result, ScalarValue};
use datafusion::logical_expr::{Expr, ExprSchemable};

use super::{Match, Var};
use crate::graph::TableId;

/// Wide enough that no sum of weights can wrap.
pub(crate) const WEIGHT_TYPE: DataType = DataType::Decimal128(20, 0);

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Value {
    pub name: String,
    pub kind: ValueKind,
    pub data_type: DataType,
    pub nullable: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum ValueKind {
    Element(Var, Facet),
    /// The number of edges in a path.
    Length(Var),
    /// A list with `item` for each of the vertices of a path, or for each of its edges.
    Elements {
        trace: Var,
        edges: bool,
        item: Box<Expr>,
    },
    /// The number of matches of a nested pattern, or only whether it has one.
    Nested {
        pattern: usize,
        counts: bool,
    },
    /// An aggregate over the repetitions of one segment of a path.
    Aggregate {
        trace: Var,
        segment: usize,
        call: Box<Expr>,
    },
    /// `element_number` of this item of the unnested path.
    Position(usize),
    /// `matchnum`.
    Number,
    /// How many matches the row stands for.
    Weight,
}

/// Something about one element.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Facet {
    Property(String),
    /// A constant for each table: its labels, or a test on them.
    PerTable(Vec<(TableId, ScalarValue)>),
    /// Text that is equal for two elements of one match if they are the same element.
    Identity,
    /// The identity of an edge's source (0) or destination (1).
    EndIdentity(usize),
    /// `element_id`.
    ElementId,
    /// The `element_id` of an edge's source (0) or destination (1).
    EndId(usize),
    /// Its id in the index.
    RowId,
    /// A column of its table's key, which need not be a property.
    KeyColumn(String),
    /// Its value by the algorithm of the nested pattern at this position.
    Algorithm(usize),
}

/// The value with this name.
pub(crate) fn column(name: &str) -> Expr {
    Expr::Column(Column::new_unqualified(name))
}

/// An expression over a match's outputs, as one inside the match.
pub(crate) fn unqualified(expr: Expr) -> Result<Expr> {
    expr.transform(|part| match part {
        Expr::Column(column) => {
            Ok(Transformed::yes(Expr::Column(Column::new_unqualified(column.name))))
        }
        other => Ok(Transformed::no(other)),
    })
    .data()
}

impl ValueKind {
    /// The variable that it is about.
    pub fn variable(&self) -> Option<Var> {
        match self {
            Self::Element(variable, _)
            | Self::Length(variable)
            | Self::Elements { trace: variable, .. }
            | Self::Aggregate { trace: variable, .. } => Some(*variable),
            Self::Nested { .. } | Self::Position(_) | Self::Number | Self::Weight => None,
        }
    }

    /// The expression that it is made with.
    pub fn expr(&self) -> Option<&Expr> {
        match self {
            Self::Aggregate { call: expr, .. } | Self::Elements { item: expr, .. } => Some(expr),
            _ => None,
        }
    }
}

impl Value {
    pub fn field(&self) -> Field {
        Field::new(&self.name, self.data_type.clone(), self.nullable)
    }
}

impl Match {
    /// The position of the value, which is added under a name like `name` if it is new.
    pub fn add_value(&mut self, name: &str, kind: ValueKind, data_type: DataType) -> usize {
        let is_same = |&known: &usize| {
            let value = &self.values[known];
            value.kind == kind && value.data_type == data_type && self.merge_of(known).is_none()
        };
        if let Some(known) = (0..self.values.len()).find(is_same) {
            return known;
        }
        self.values.push(Value { name: self.unused_name(name), kind, data_type, nullable: true });
        self.values.len() - 1
    }

    /// A name like `name` that no value has.
    pub fn unused_name(&self, name: &str) -> String {
        let mut name = name.to_string();
        while self.values.iter().any(|value| value.name == name) {
            name.push('\'');
        }
        name
    }

    /// A facet of `variable`, as a column.
    pub fn facet(&mut self, variable: Var, facet: Facet, data_type: DataType) -> Expr {
        let owner = self.variable_name(variable);
        let name = match &facet {
            Facet::Property(name) | Facet::KeyColumn(name) => format!("{owner}.{name}"),
            Facet::Algorithm(index) => format!("{}({owner})", self.call(*index).function.name()),
            Facet::PerTable(_) => format!("labels({owner})"),
            Facet::Identity => format!("identity({owner})"),
            Facet::EndIdentity(side) => format!("{}({owner})", ["source", "destination"][*side]),
            Facet::ElementId => format!("element_id({owner})"),
            Facet::EndId(side) => format!("{}_id({owner})", ["source", "destination"][*side]),
            Facet::RowId => format!("row_id({owner})"),
        };
        let position = self.add_value(&name, ValueKind::Element(variable, facet), data_type);
        column(&self.values[position].name)
    }

    pub fn identity(&mut self, variable: Var) -> Expr {
        self.facet(variable, Facet::Identity, DataType::Utf8View)
    }

    /// The position of the value that an expression of this match calls `name`.
    pub fn position(&self, name: &str) -> usize {
        self.values
            .iter()
            .position(|value| value.name == name)
            .expect("expressions name the values of their match")
    }

    pub fn value(&self, name: &str) -> &Value {
        &self.values[self.position(name)]
    }

    /// The element and the facet that `expr` is, if it is no more than that.
    pub fn as_facet(&self, expr: &Expr) -> Option<(Var, &Facet)> {
        match &self.value(&expr.try_as_col()?.name).kind {
            ValueKind::Element(variable, facet) => Some((*variable, facet)),
            _ => None,
        }
    }

    /// The positions of the values that `exprs` read, sorted.
    pub fn values_in<'a>(&self, exprs: impl IntoIterator<Item = &'a Expr>) -> Vec<usize> {
        let mut positions: Vec<_> = exprs
            .into_iter()
            .flat_map(Expr::column_refs)
            .map(|column| self.position(&column.name))
            .collect();
        positions.sort_unstable();
        positions.dedup();
        positions
    }

    /// A schema of these values.
    pub fn schema_of(&self, positions: &[usize]) -> Result<DFSchema> {
        DFSchema::from_unqualified_fields(
            positions.iter().map(|&position| self.values[position].field()).collect(),
            Default::default(),
        )
    }

    /// The type of `expr`, which has been coerced.
    pub fn type_of(&self, expr: &Expr) -> Result<DataType> {
        expr.get_type(&self.schema_of(&self.values_in([expr]))?)
    }

    /// The variables that must be bound to read these values, sorted.
    pub fn reads(&self, positions: &[usize]) -> Vec<Var> {
        let mut variables = Vec::new();
        for &position in positions {
            match &self.values[position].kind {
                ValueKind::Element(variable, _)
                | ValueKind::Length(variable)
                | ValueKind::Elements { trace: variable, .. } => variables.push(*variable),
                ValueKind::Aggregate { trace, segment, call } => {
                    let in_segment: Vec<_> =
                        self.path_with(*trace).segments[*segment].variables().collect();
                    variables.extend(
                        self.reads(&self.values_in([&**call]))
                            .into_iter()
                            .filter(|v| !in_segment.contains(v))
                            .chain([*trace]),
                    );
                }
                ValueKind::Nested { pattern, .. } => variables.extend(self.given(*pattern)),
                ValueKind::Position(_) | ValueKind::Number | ValueKind::Weight => {}
            }
        }
        variables.sort_unstable();
        variables.dedup();
        variables
    }

    /// The variables that `expr` reads.
    pub fn variables_in(&self, expr: &Expr) -> Vec<Var> {
        self.reads(&self.values_in([expr]))
    }

    pub fn path_with(&self, trace: Var) -> &super::PathTerm {
        self.all_paths().find(|path| path.trace == trace).expect("a trace belongs to a path")
    }

    /// Whether a condition from the plan above can become one of the match's own.
    pub fn can_take(&self, condition: &Expr) -> bool {
        super::is_movable(condition) && self.can_filter_on(condition)
    }

    /// Whether a condition on these values can be applied while matching.
    pub fn can_filter_on(&self, expr: &Expr) -> bool {
        let positions = self.values_in([expr]);
        let late = |kind: &ValueKind| {
            matches!(kind, ValueKind::Position(_) | ValueKind::Number | ValueKind::Weight)
        };
        let is_bound_last = |variable: &Var| {
            self.is_optional(*variable)
                || self.unnest.as_ref().is_some_and(|unnest| unnest.items.contains(variable))
        };
        !positions.iter().any(|&position| late(&self.values[position].kind))
            && !self.reads(&positions).iter().any(is_bound_last)
    }

    /// Whether the property `name` of `variable` is the whole key in each of its tables.
    pub fn is_key(&self, variable: Var, name: &str) -> bool {
        let tables = &self.variables[variable].tables;
        let is_key = |&table: &TableId| {
            let element = &self.graph.elements[table];
            matches!(&element.key[..], [key] if !element.is_edge() && element.property(name).and_then(|p| p.column()) == Some(key))
        };
        !tables.is_empty() && tables.iter().all(is_key)
    }

    /// Whether the property `name` of `variable` is its key, with a type that keeps the key's order.
    pub fn is_ordered_key(&self, variable: Var, name: &str, data_type: &DataType) -> bool {
        let ordered = |&table: &TableId| {
            self.graph.elements[table].property(name).is_some_and(|property| {
                crate::graph::types::keeps_order(&property.data_type, data_type)
            })
        };
        self.is_key(variable, name) && self.variables[variable].tables.iter().all(ordered)
    }
}

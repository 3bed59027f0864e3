//! The plan node that evaluates a subquery for each row of an outer plan.

use std::cmp::Ordering;
use std::collections::HashSet;
use std::fmt;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::{Column, DFSchema, DFSchemaRef, Result, internal_err};
use datafusion::logical_expr::{Expr, Extension, LogicalPlan, UserDefinedLogicalNodeCore};

/// What an outer row gets of its subquery.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum DependentKind {
    /// Each of the subquery's rows.
    Inner,
    /// Each of its rows, or NULLs if it has none.
    Left,
    /// Its one value, or NULL if it has no row.
    Scalar,
    /// Whether it has a row.
    Exists,
}

/// All of a [`DependentJoin`] but its plans.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Dependence {
    pub kind: DependentKind,
    /// The values of an outer row that the subquery reads.
    pub keys: Vec<Expr>,
    /// For each key, the outer column that the subquery names it by.
    pub parameters: Vec<Column>,
    /// The names of the columns that it adds to the outer plan's.
    pub results: Vec<String>,
    /// Whether the analyzer is known to have run on its plans.
    pub is_analyzed: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct DependentJoin {
    pub outer: Arc<LogicalPlan>,
    pub subquery: Arc<LogicalPlan>,
    pub dependence: Dependence,
    /// Whether the subquery is kept out of its inputs. That is so only while DataFusion's optimizer rules
    /// run, which would take outer columns for constants. Analyzer rules and parameters do reach it.
    pub hides_subquery: bool,
    schema: DFSchemaRef,
}

impl DependentJoin {
    pub fn new(
        outer: Arc<LogicalPlan>,
        subquery: Arc<LogicalPlan>,
        dependence: Dependence,
    ) -> Result<Self> {
        let added: Vec<Field> = match dependence.kind {
            DependentKind::Exists => vec![Field::new("", DataType::Boolean, false)],
            _ => {
                let fields = subquery.schema().fields().iter();
                fields.map(|field| Field::clone(field).with_nullable(true)).collect()
            }
        };
        if added.len() != dependence.results.len()
            || dependence.keys.len() != dependence.parameters.len()
        {
            return internal_err!("a dependent join does not fit its subquery");
        }
        let added = added.into_iter().zip(&dependence.results);
        let fields = (outer.schema().iter())
            .map(|(table, field)| (table.cloned(), Arc::clone(field)))
            .chain(added.map(|(field, name)| (None, Arc::new(field.with_name(name)))));
        let schema =
            DFSchema::new_with_metadata(fields.collect(), outer.schema().metadata().clone())?;
        Ok(Self { outer, subquery, dependence, hides_subquery: false, schema: Arc::new(schema) })
    }

    pub fn of(plan: &LogicalPlan) -> Option<&Self> {
        match plan {
            LogicalPlan::Extension(extension) => extension.node.as_any().downcast_ref(),
            _ => None,
        }
    }

    pub fn into_plan(self) -> LogicalPlan {
        LogicalPlan::Extension(Extension { node: Arc::new(self) })
    }

    pub fn hiding_subquery(&self, hides_subquery: bool) -> Self {
        Self { hides_subquery, ..self.clone() }
    }
}

impl PartialOrd for DependentJoin {
    fn partial_cmp(&self, right: &Self) -> Option<Ordering> {
        (self == right).then_some(Ordering::Equal)
    }
}

impl UserDefinedLogicalNodeCore for DependentJoin {
    fn name(&self) -> &str {
        "DependentJoin"
    }

    fn inputs(&self) -> Vec<&LogicalPlan> {
        match self.hides_subquery {
            true => vec![&self.outer],
            false => vec![&self.outer, &self.subquery],
        }
    }

    fn schema(&self) -> &DFSchemaRef {
        &self.schema
    }

    fn expressions(&self) -> Vec<Expr> {
        self.dependence.keys.clone()
    }

    fn prevent_predicate_push_down_columns(&self) -> HashSet<String> {
        match self.hides_subquery {
            true => self.dependence.results.iter().cloned().collect(),
            // DataFusion would give the condition to both inputs.
            false => self.schema.fields().iter().map(|field| field.name().clone()).collect(),
        }
    }

    fn necessary_children_exprs(&self, output_columns: &[usize]) -> Option<Vec<Vec<usize>>> {
        let width = self.outer.schema().fields().len();
        let of_outer = output_columns.iter().copied().filter(|&position| position < width);
        self.hides_subquery.then(|| vec![of_outer.collect()])
    }

    fn fmt_for_explain(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let keys: Vec<_> = self.dependence.keys.iter().map(Expr::to_string).collect();
        write!(f, "DependentJoin: {:?}, keys=[{}]", self.dependence.kind, keys.join(", "))
    }

    fn with_exprs_and_inputs(&self, exprs: Vec<Expr>, inputs: Vec<LogicalPlan>) -> Result<Self> {
        let mut inputs = inputs.into_iter().map(Arc::new);
        let [outer, subquery] = [&self.outer, &self.subquery]
            .map(|known| inputs.next().unwrap_or_else(|| Arc::clone(known)));
        let keys = exprs.into_iter().map(Expr::unalias).collect();
        let join = Self::new(outer, subquery, Dependence { keys, ..self.dependence.clone() })?;
        Ok(Self { hides_subquery: self.hides_subquery, ..join })
    }
}

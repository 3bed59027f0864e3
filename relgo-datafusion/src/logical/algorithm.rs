//! The call of an algorithm. Its graph is a nested pattern that shares no variable.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::logical_expr::Expr;
use relgo_core::algorithm::{Algorithm, Sampling, Until};

use super::{Match, Reader, Var, column};
use crate::limits;
use crate::syntax::algorithms::{Function, TELEPORT, WEIGHT};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Call {
    pub function: Function,
    /// The first and the last vertex of the pattern. The first is the lowest of its variables.
    pub ends: [Var; 2],
    /// For each of those, a nested pattern of one vertex that matches all that its term admits. The second is
    /// the last pattern of the call.
    pub admitted: [usize; 2],
    /// Any vertex of the graph. `teleport` reads it.
    pub vertex: Var,
    pub options: Vec<(String, Expr)>,
}

/// The number that `value` gives the option `name` of `function`, if that option can have it.
pub(crate) fn option_number(function: Function, name: &str, value: &ScalarValue) -> Result<f64> {
    let number = Some(value).filter(|value| value.data_type().is_numeric());
    let number = match number.map(|value| value.cast_to(&DataType::Float64)).transpose()? {
        Some(ScalarValue::Float64(Some(number))) if number.is_finite() => number,
        _ => f64::NAN,
    };
    let is_whole = number.fract() == 0.0;
    let (is_valid, wanted) = match name {
        "damping" => ((0.0..1.0).contains(&number), "at least 0 and below 1".to_string()),
        "tolerance" => (number > 0.0, "a number above 0".to_string()),
        "resolution" => (number >= 0.0, "a number, 0 or more".to_string()),
        "samples" => (is_whole && number >= 1.0, "a whole number, 1 or more".to_string()),
        "iterations" => (
            is_whole && (0.0..=limits::ITERATIONS as f64).contains(&number),
            format!("a whole number from 0 to {}", limits::ITERATIONS),
        ),
        _ => (is_whole, "a whole number".to_string()),
    };
    if !is_valid {
        let shown = Match::conditions_text([&Expr::Literal(value.clone(), None)]);
        return plan_err!("the {name} of {} is {shown}, and it must be {wanted}", function.name());
    }
    Ok(number)
}

impl Call {
    fn option(&self, name: &str) -> Option<&Expr> {
        self.options.iter().find(|option| option.0 == name).map(|option| &option.1)
    }

    /// A float, over the variables of the pattern.
    pub fn weight(&self) -> Option<&Expr> {
        self.option(WEIGHT)
    }

    /// A float, over [`Self::vertex`].
    pub fn teleport(&self) -> Option<&Expr> {
        self.option(TELEPORT)
    }

    fn number(&self, name: &str) -> Result<Option<f64>> {
        let number = |expr: &Expr| match expr.as_literal() {
            Some(value) => option_number(self.function, name, value),
            None => plan_err!(
                "the {name} of {} must be a constant, and {expr} is not",
                self.function.name()
            ),
        };
        self.option(name).map(number).transpose()
    }

    /// What to run. The options have been simplified.
    pub fn algorithm(&self) -> Result<Algorithm> {
        let count = |name| {
            Ok::<_, datafusion::common::DataFusionError>(
                self.number(name)?.map(|count| count as usize),
            )
        };
        let (seed, iterations) =
            (self.number("seed")?.unwrap_or(0.0) as i64 as u64, count("iterations")?);
        let sampling = Sampling { samples: count("samples")?, seed };
        Ok(match self.function {
            Function::PageRank => {
                let settled = Until::Tolerance(self.number("tolerance")?.unwrap_or(1e-9));
                let damping = self.number("damping")?.unwrap_or(0.85);
                Algorithm::PageRank { damping, until: iterations.map_or(settled, Until::Rounds) }
            }
            Function::Component => Algorithm::Component,
            Function::StrongComponent => Algorithm::StrongComponent,
            Function::Community => {
                Algorithm::Community { resolution: self.number("resolution")?.unwrap_or(1.0), seed }
            }
            Function::LabelPropagation => {
                Algorithm::LabelPropagation { iterations: iterations.unwrap_or(10) }
            }
            Function::CoreNumber => Algorithm::CoreNumber,
            Function::Triangles => Algorithm::Triangles,
            Function::Clustering => Algorithm::Clustering,
            Function::Betweenness => Algorithm::Betweenness(sampling),
            Function::Harmonic => Algorithm::Harmonic(sampling),
        })
    }
}

impl Match {
    pub fn has_algorithm(&self) -> bool {
        self.nested.iter().any(|nested| nested.call.is_some())
    }

    /// The call whose graph is the nested pattern at `index`.
    pub fn call(&self, index: usize) -> &Call {
        self.nested[index].call.as_ref().expect("an algorithm's value names its pattern")
    }

    /// The expressions that running that call takes.
    pub(super) fn call_exprs(&self, index: usize) -> impl Iterator<Item = &Expr> {
        let call = self.call(index);
        let patterns = [index, call.admitted[0], call.admitted[1]].into_iter();
        let options = call.options.iter().map(|option| &option.1);
        patterns.flat_map(|pattern| self.nested[pattern].level().exprs()).chain(options)
    }

    /// The match of the nested pattern at `index` alone, which shares no variable. It has no outputs yet.
    pub fn standalone(&self, index: usize) -> Self {
        let (optional, unnest, outputs, memo) = Default::default();
        let mut alone =
            Self { optional, unnest, outputs, memo, reader: Reader::default(), ..self.clone() };
        alone.swap_patterns(index);
        alone.nested[index] = Default::default();
        alone
    }

    /// A text that two calls on one graph share only if they have the same values, whatever their variables are called.
    pub fn call_signature(&self, index: usize) -> Result<String> {
        let (call, mut copy) = (self.call(index), self.clone());
        let mut values = self.values_in(self.call_exprs(index));
        self.add_values_read(&mut values, true);
        let numbered = |part: Expr| {
            let position = part.try_as_col().map(|read| self.position(&read.name));
            Ok(match position.and_then(|position| values.binary_search(&position).ok()) {
                Some(number) => Transformed::yes(column(&number.to_string())),
                None => Transformed::no(part),
            })
        };
        for expr in copy.exprs_mut() {
            *expr = std::mem::take(expr).transform(numbered).data()?;
        }
        copy.map_variables(|variable| variable.wrapping_sub(call.ends[0]));
        copy.map_patterns(|pattern| pattern.wrapping_sub(index));
        // All that a call has is bound in one go, and its second admitted pattern is made last.
        let last = self.nested[call.admitted[1]].vertices[0];
        let tables: Vec<_> =
            self.variables[call.ends[0]..=last].iter().map(|variable| &variable.tables).collect();
        let values: Vec<_> = values
            .iter()
            .map(|&read| (&copy.values[read].kind, &copy.values[read].data_type))
            .collect();
        Ok(format!("{:?} {tables:?} {values:?}", &copy.nested[index..=call.admitted[1]]))
    }
}

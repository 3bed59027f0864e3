//! Works out how a path search can carry a value, so that nothing has to read its paths again.

use std::sync::Arc;

use datafusion::arrow::array::Array;
use datafusion::arrow::compute::sort_to_indices;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::logical_expr::{Expr, cast};
use relgo_core::index::NONE;
use relgo_core::memory::Pool;
use relgo_core::pattern::{Carried, Fold, Items, Merge, StepElement};
use relgo_core::{Chunk, NULL_NUMBER, Numbers};

use super::terms::TermFinder;
use crate::error::{from_core, into_core};
use crate::eval::carried::{CarriedForm, CarriedValue};
use crate::eval::numbers::{Failure, NumberKind, numbers, range_of};
use crate::logical::{Along, Facet, PathTerm, ValueKind, Var, column};

/// The bytes for each vertex that sorting a property takes, besides its text.
const SORTING_BYTES: usize = 48;

/// For each element, its place in the order of some value, and then its id. `None` where the ids have that order.
#[derive(Debug)]
struct Ranks(Option<Vec<u32>>);

impl Numbers for Ranks {
    fn read(&self, ids: &[&[u32]], into: &mut Vec<i128>) {
        into.extend(ids[0].iter().map(|&id| {
            match self.0.as_ref().map_or(0, |ranks| ranks[id as usize]) {
                NONE => NULL_NUMBER,
                rank => i128::from(rank) << 32 | i128::from(id),
            }
        }));
    }
}

impl TermFinder<'_> {
    /// The aggregate at `position` along `term`, as a value whose paths `merge`. `None` if it has no such form.
    pub(super) fn carried_along(
        &self,
        term: &PathTerm,
        position: usize,
        merge: Merge,
    ) -> Result<Option<CarriedValue>> {
        let (matching, value) = (self.values.matching, &self.values.matching.values[position]);
        let Some(Along { segment, function, item, .. }) = matching.as_along(position) else {
            return Ok(None);
        };
        let (fold, item, form) = match function {
            "sum" => (Fold::By(Merge::Total), item.clone(), CarriedForm::Value),
            "count" => (
                Fold::By(Merge::Total),
                cast(item.clone().is_not_null(), DataType::Int64),
                CarriedForm::Count,
            ),
            "product" => (Fold::Product, item.clone(), CarriedForm::Value),
            "min" if merge != Merge::Total => {
                (Fold::By(Merge::Least), item.clone(), CarriedForm::Value)
            }
            "max" if merge != Merge::Total => {
                (Fold::By(Merge::Greatest), item.clone(), CarriedForm::Value)
            }
            _ => return Ok(None),
        };
        let (item_type, mut variables) = (matching.type_of(&item)?, matching.variables_in(&item));
        let has_same_units = match (&item_type, &value.data_type) {
            (DataType::Decimal128(_, before), DataType::Decimal128(_, after)) => before == after,
            (before, after) => before == after,
        };
        if !has_same_units
            || !NumberKind::is_exact(&item_type)
            || item.is_volatile()
            || matching.is_costly(&item)
        {
            return Ok(None);
        }
        for (hop, edge) in term.segments[segment].hops.iter().enumerate() {
            variables.extend(variables.is_empty().then_some(edge.variable));
            let elements = [
                (edge.ends[0], StepElement::Before),
                (edge.variable, StepElement::Edge),
                (edge.ends[1], StepElement::After),
            ];
            let element =
                |variable: &Var| Some(elements.iter().find(|known| known.0 == *variable)?.1);
            let Some(reads) = variables.iter().map(element).collect() else { continue };
            let failure = Failure::default();
            let carried = Carried {
                items: Items::Along { term: (segment, hop), reads, fold },
                numbers: numbers(&self.values, &item, &variables, Some(&failure))?,
                merge,
                range: range_of(&value.data_type),
            };
            return Ok(Some(CarriedValue {
                value: value.clone(),
                carried,
                trace: term.trace,
                position: 0,
                form,
                failure,
            }));
        }
        Ok(None)
    }

    /// The property at `position` of one `end` of `term`, as a value whose paths `merge`. Text has to be sorted first.
    pub(super) async fn carried_at_end(
        &self,
        term: &PathTerm,
        end: usize,
        (position, merge): (usize, Merge),
        may_sort: bool,
    ) -> Result<Option<CarriedValue>> {
        let (matching, value) = (self.values.matching, &self.values.matching.values[position]);
        let ValueKind::Element(variable, facet) = &value.kind else { return Ok(None) };
        let is_key = matching.space(*variable).len() == 1
            && self.values.spaces[*variable].is_in_key_order()
            && matches!(facet, Facet::Property(name) if matching.is_ordered_key(*variable, name, &value.data_type));
        let (failure, by_element) =
            (Failure::default(), CarriedForm::Element(*variable, self.values.read_of(position)));
        let (numbers, range, form): (Arc<dyn Numbers>, _, _) =
            if NumberKind::is_exact(&value.data_type) {
                let whole: Expr = column(&value.name);
                (
                    numbers(&self.values, &whole, &[*variable], Some(&failure))?,
                    range_of(&value.data_type),
                    CarriedForm::Value,
                )
            } else if is_key && value.data_type.is_string() {
                (Arc::new(Ranks(None)), Some(0..=i128::MAX), by_element)
            } else if may_sort && value.data_type.is_string() {
                (Arc::new(self.ranks(*variable, position).await?), Some(0..=i128::MAX), by_element)
            } else {
                return Ok(None);
            };
        let carried = Carried { items: Items::AtEnd(end), numbers, merge, range };
        Ok(Some(CarriedValue {
            value: value.clone(),
            carried,
            trace: term.trace,
            position: 0,
            form,
            failure,
        }))
    }

    async fn ranks(&self, variable: Var, position: usize) -> Result<Ranks> {
        let (read, count) = (self.values.read_of(position), self.values.spaces[variable].count());
        let mut memory = self.values.indexer.pool.reserve("the order of a property");
        memory.resize(count * SORTING_BYTES).map_err(from_core)?;
        let ranks = self.values.indexer.work(count * 8, move |_| {
            let values =
                read.read(&Chunk::of(variable, (0..count as u32).collect())).map_err(into_core)?;
            let (order, mut ranks) =
                (sort_to_indices(&values, None, None).map_err(into_core)?, vec![NONE; count]);
            for (rank, &id) in
                (0..).zip(order.values()).filter(|(_, id)| values.is_valid(**id as usize))
            {
                ranks[id as usize] = rank;
            }
            Ok(Ranks(Some(ranks)))
        });
        let ranks = ranks.await?;
        memory.resize(count * 4).map_err(from_core)?;
        self.held.lock().push(memory);
        Ok(ranks)
    }
}

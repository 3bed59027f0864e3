//! Tells each path search what the query can tell apart, so that it may merge the rest.

use std::sync::Arc;

use datafusion::common::Result;
use relgo_core::Pattern;
use relgo_core::path::{Path, Selector};
use relgo_core::pattern::{Duplicates, Items, Merge, Wanted};

use super::terms::TermFinder;
use crate::eval::carried::CarriedValue;
use crate::eval::read::Read;
use crate::logical::{Match, PathTerm, ValueKind, Var};

/// The most values that one search carries.
const MOST_CARRIED: usize = 8;
/// A pattern with a vertex that has fewer candidates than this is not taken to start everywhere.
const FEW_STARTS: usize = 32;

/// The values that a search carries, each with its position among those of the match.
type CarriedValues = Vec<(usize, CarriedValue)>;

/// What is read of one path, outside its own search.
struct PathUses<'a> {
    matching: &'a Match,
    term: &'a PathTerm,
    /// The variables that conditions and other patterns read.
    tested: Vec<Var>,
    /// The values that are read of a complete match.
    results: Vec<usize>,
}

impl PathUses<'_> {
    fn results_on(&self, variable: Var) -> Vec<usize> {
        let reads = |position: &usize| self.matching.reads(&[*position]).contains(&variable);
        self.results.iter().copied().filter(reads).collect()
    }

    /// How the value at `position` may be merged.
    fn merge_of(&self, position: usize) -> Option<Merge> {
        let counts_rows = self.matching.reader.duplicates != Duplicates::Listed;
        self.matching.merge_of(position).filter(|_| counts_rows)
    }

    /// Whether something needs the steps of its paths, whatever a search carries.
    fn needs_steps(&self) -> bool {
        let read = self.matching.reads(&self.results);
        self.tested.contains(&self.term.trace)
            || self.tested.iter().chain(&read).any(|&variable| self.term.owns(variable))
    }

    fn reads_length(&self) -> bool {
        self.tested.contains(&self.term.length) || !self.results_on(self.term.length).is_empty()
    }

    /// How lengths may merge. `None` if they have to be told apart.
    fn length(&self) -> Option<Merge> {
        let mut merges =
            self.results_on(self.term.length).into_iter().map(|position| self.merge_of(position));
        let first = merges.next().unwrap_or(Some(Merge::Least));
        let are_alike =
            merges.all(|merge| merge == first) && !self.tested.contains(&self.term.length);
        first.filter(|merge| are_alike && *merge != Merge::Total)
    }

    /// Gives `path` the values that it carries.
    fn carry(&self, path: &mut Path, carried: &CarriedValues) {
        let is_summed_later = |&position: &usize| {
            self.matching.values[position].kind == ValueKind::Weight
                || (self.merge_of(position) == Some(Merge::Total)
                    && !carried.iter().any(|value| value.0 == position))
        };
        path.wanted.counts = match self.matching.reader.duplicates {
            Duplicates::Listed => true,
            Duplicates::Counted => self.results.iter().any(is_summed_later),
            Duplicates::Ignored => false,
        };
        path.wanted.carried = carried.iter().map(|value| value.1.carried.clone()).collect();
    }
}

impl TermFinder<'_> {
    /// For the paths of the outermost `pattern`. It replaces the reads of the values that they carry.
    pub(super) async fn tell_paths(&mut self, pattern: &mut Pattern) -> Result<()> {
        let (matching, mut are_carried) = (self.values.matching, Vec::new());
        let mut sets =
            pattern.vertices.iter().filter_map(|vertex| vertex.selection.as_ref()?.set());
        let has_few_starts =
            !self.values.settings.is_eager() && sets.any(|set| set.count() < FEW_STARTS);
        for (index, term) in matching.paths.iter().enumerate() {
            let uses = PathUses {
                matching,
                term,
                tested: matching.tested_beside(index),
                results: matching.results(),
            };
            let path = Arc::make_mut(&mut pattern.paths[index]);
            let carried = self.tell_path(&uses, path, has_few_starts).await?;
            if !path.wanted.merges {
                path.ranking = self.ranking(term, path).await?;
            }
            for (place, (position, value)) in carried.into_iter().enumerate() {
                if let Items::AtEnd(end) = value.carried.items {
                    pattern
                        .outputs
                        .retain(|&variable| variable != term.ends[end] && variable != term.trace);
                    pattern.outputs.push(term.trace);
                }
                self.values.keep(
                    position,
                    Read::Carried(Box::new(CarriedValue { position: place, ..value })),
                );
                are_carried.push(position);
            }
        }
        for &position in &matching.outputs {
            if matching.merge_of(position) == Some(Merge::Total) && !are_carried.contains(&position)
            {
                let value = Box::new(matching.values[position].clone());
                let (wraps, each) = (matching.lets_sum_wrap(&value), self.values.read_of(position));
                self.values.keep(position, Read::Total { value, wraps, each });
            }
        }
        Ok(())
    }

    async fn tell_path(
        &self,
        uses: &PathUses<'_>,
        path: &mut Path,
        has_few_starts: bool,
    ) -> Result<CarriedValues> {
        let (settings, reader) = (self.values.settings, &uses.matching.reader);
        let Some(along) = self.carried_values(uses, path)? else { return Ok(Vec::new()) };
        let length = uses.length();
        if settings.best_first
            && reader.duplicates == Duplicates::Ignored
            && length == Some(Merge::Least)
        {
            match &along[..] {
                [] if !path.selector.weighs() => path.selector = Selector::Shortest(1),
                [(position, value)]
                    if value.carried.merge == Merge::Least && !uses.reads_length() =>
                {
                    self.seek_least_sum(uses.term, *position, path).await?
                }
                _ => {}
            }
        }
        let merges = settings.merge_paths
            && match path.selector {
                // Rows that are listed anyway gain nothing, unless only the first are kept.
                Selector::All if reader.duplicates == Duplicates::Listed => {
                    !reader.order.is_empty() && path.may_repeat()
                }
                Selector::All | Selector::Shortest(1) => true,
                _ => false,
            };
        path.wanted = Wanted { merges, length, ..Wanted::default() };
        uses.carry(path, &along);
        let is_bulk = settings.reach_in_bulk && merges && along.is_empty() && !uses.reads_length();
        if is_bulk && uses.term.ends[0] != uses.term.ends[1] {
            path.wanted.merges_ends = true;
            return self.carried_ends(uses, path, has_few_starts).await;
        }
        Ok(along)
    }

    /// The aggregates along `path`. `None` unless its search can carry them all, and nothing else needs its steps.
    fn carried_values(&self, uses: &PathUses<'_>, path: &Path) -> Result<Option<CarriedValues>> {
        let (positions, mut carried) = (uses.results_on(uses.term.trace), Vec::new());
        let finds_one = matches!(path.selector, Selector::Shortest(1) | Selector::Cheapest(1))
            && path.is_simple();
        if uses.needs_steps() || positions.len() > MOST_CARRIED {
            return Ok(None);
        }
        for position in positions {
            // It makes no difference how a single path merges.
            let merge =
                uses.merge_of(position).filter(|_| path.selector == Selector::All || finds_one);
            let merge = merge
                .or(finds_one.then_some(Merge::Least))
                .filter(|_| self.values.settings.merge_paths);
            match merge
                .map(|merge| self.carried_along(uses.term, position, merge))
                .transpose()?
                .flatten()
            {
                Some(value) => carried.push((position, value)),
                None => return Ok(None),
            }
        }
        Ok(Some(carried))
    }

    /// The values of those ends of `path` that one search can merge for all its starts.
    async fn carried_ends(
        &self,
        uses: &PathUses<'_>,
        path: &mut Path,
        has_few_starts: bool,
    ) -> Result<CarriedValues> {
        for end in [1, 0] {
            let (vertex, mut carried) = (uses.term.ends[end], Vec::new());
            let positions = uses.results_on(vertex);
            let merges: Option<Vec<_>> = positions
                .iter()
                .map(|&position| Some((position, uses.merge_of(position)?)))
                .collect();
            let Some(merges) = merges.filter(|merges| (1..=MOST_CARRIED).contains(&merges.len()))
            else {
                continue;
            };
            if uses.tested.contains(&vertex)
                || !path.has_bulk_search(end == 0) && !path.wanted.counts
            {
                continue;
            }
            for value in merges {
                carried.extend(
                    self.carried_at_end(uses.term, end, value, !has_few_starts)
                        .await?
                        .map(|read| (value.0, read)),
                );
            }
            uses.carry(path, &carried);
            if carried.len() == positions.len() && path.has_bulk_search(end == 0) {
                return Ok(carried);
            }
            uses.carry(path, &Vec::new());
        }
        Ok(Vec::new())
    }
}

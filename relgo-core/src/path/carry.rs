//! Works out the values that a search carries along its paths.

use smallvec::SmallVec;

use crate::pattern::{Carried, Fold, Items, Merge, StepElement, is_special};
use crate::{NULL_NUMBER, TraceStep};

/// The least, the greatest and the sum of one value over some paths. It is NULL for all of them or for none.
///
/// Both extremes are kept whichever is wanted. A negative factor swaps them, and either can overflow.
#[derive(Clone, Copy)]
pub(super) struct Summary {
    least: i128,
    greatest: i128,
    total: i128,
}

impl Summary {
    pub const NULL: Self = Self { least: NULL_NUMBER, greatest: NULL_NUMBER, total: NULL_NUMBER };

    pub fn is_null(&self) -> bool {
        self.least == NULL_NUMBER
    }

    /// With one more `item` on each of its `paths`.
    #[inline(always)]
    pub fn extended(&self, value: &Carried, fold: Fold, item: i128, paths: u64) -> Self {
        let (a, b) =
            (value.combine(fold, self.least, item), value.combine(fold, self.greatest, item));
        let total = match (value.merge, fold) {
            (Merge::Least | Merge::Greatest, _) => NULL_NUMBER,
            (Merge::Total, Fold::Product) if !self.is_null() => {
                value.combine(fold, self.total, item)
            }
            (Merge::Total, _) => {
                value.combine(Fold::By(Merge::Total), self.total, value.repeated(item, paths))
            }
        };
        Self { least: a.min(b), greatest: a.max(b), total }
    }

    /// Takes in the paths of `other`. A failure sorts first, so it stays in `least`.
    #[inline(always)]
    pub fn merge(&mut self, value: &Carried, other: &Self) {
        self.least = self.least.min(other.least);
        self.greatest = self.greatest.max(other.greatest);
        self.total = value.combine(Fold::By(Merge::Total), self.total, other.total);
    }

    /// The number that is wanted, or the failure that one of the paths has.
    pub fn result(&self, value: &Carried) -> i128 {
        let worst = value.checked(self.least).min(value.checked(self.greatest));
        match value.merge {
            _ if is_special(worst) => worst,
            Merge::Least => self.least,
            Merge::Greatest => self.greatest,
            Merge::Total => self.total,
        }
    }
}

/// Some steps, in the direction of a search, and room to read their items.
#[derive(Default)]
pub(super) struct ItemReader {
    /// The vertices that they leave, their edges, and the vertices that they reach.
    ids: [Vec<u32>; 3],
    items: Vec<i128>,
}

impl ItemReader {
    pub fn set(&mut self, steps: impl Iterator<Item = [u32; 3]>) {
        self.ids.iter_mut().for_each(Vec::clear);
        for step in steps {
            self.ids.iter_mut().zip(step).for_each(|(ids, id)| ids.push(id));
        }
    }

    /// Appends the item that `value` has at each of the steps.
    pub fn read(
        &self,
        value: &Carried,
        reads: &[StepElement],
        reversed: bool,
        into: &mut Vec<i128>,
    ) {
        let slice = |element: &StepElement| match element {
            StepElement::Edge => &self.ids[1][..],
            StepElement::Before => &self.ids[2 * usize::from(reversed)],
            StepElement::After => &self.ids[2 * usize::from(!reversed)],
        };
        value.numbers.read(&reads.iter().map(slice).collect::<SmallVec<[_; 3]>>(), into);
    }

    /// What `value` is on the path that `steps` make from `first`.
    pub fn fold(
        &mut self,
        value: &Carried,
        (first, steps): (u32, &[TraceStep]),
        reversed: bool,
    ) -> i128 {
        let Items::Along { term, reads, fold } = &value.items else { return NULL_NUMBER };
        let before = [first].into_iter().chain(steps.iter().map(|step| step.vertex));
        let in_term =
            before.zip(steps).filter(|(_, step)| (step.segment.into(), step.hop.into()) == *term);
        self.set(in_term.map(|(before, step)| [before, step.edge, step.vertex]));
        let mut items = std::mem::take(&mut self.items);
        self.read(value, reads, reversed, &mut items);
        let folded =
            items.drain(..).fold(NULL_NUMBER, |so_far, item| value.combine(*fold, so_far, item));
        self.items = items;
        folded
    }
}

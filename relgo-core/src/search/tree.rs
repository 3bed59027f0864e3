//! The form that a decomposition has while the search runs: a tree whose nodes are shared.

use std::rc::Rc;

use crate::plan::{Decomposition, Operation};

/// A plan for a sub-pattern, which shares its inputs with the other plans that read them.
#[derive(Debug)]
pub(super) struct Node(pub Operation<Rc<Node>>);

impl std::ops::Deref for Node {
    type Target = Operation<Rc<Node>>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl Node {
    /// Appends this plan to `flat`, and returns its position.
    pub fn flatten(&self, flat: &mut Decomposition) -> usize {
        let operation = self.map(|input| input.flatten(flat));
        flat.push(operation);
        flat.len() - 1
    }

    /// The whole plan.
    pub fn root_of(flat: &Decomposition) -> Self {
        Self::unflatten(flat, flat.len() - 1)
    }

    fn unflatten(flat: &Decomposition, position: usize) -> Self {
        Self(flat[position].map(|&input| Rc::new(Self::unflatten(flat, input))))
    }

    pub fn making(self, made: f64) -> Self {
        Self(Operation { made, ..self.0 })
    }
}

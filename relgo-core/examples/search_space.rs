//! Prints the sizes of the two search spaces for paths of 1 to 10 edges.

use relgo_core::search::space::{decompositions, join_trees};

fn main() {
    println!("| edges | graph-agnostic join trees | graph-aware decompositions | ratio |");
    println!("|---:|---:|---:|---:|");
    for length in 1..=10 {
        let edges: Vec<_> = (0..length).map(|vertex| (vertex, vertex + 1)).collect();
        let (agnostic, aware) =
            (join_trees(length + 1, &edges), decompositions(length + 1, &edges));
        println!("| {length} | {agnostic} | {aware} | {} |", agnostic / aware);
    }
}

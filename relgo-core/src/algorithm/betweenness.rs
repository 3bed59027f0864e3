//! Betweenness by Brandes' method, with many sources in each search.

use super::lists::Lists;
use super::waves::{Arrival, LANES, Waves};
use super::{Network, Outcome, Sampling, summed};
use crate::kernel::set_bits;
use crate::memory::Reservation;
use crate::{Error, Result, Work};

/// A thread takes fewer sources at a time where their numbers would need more bytes than this.
const MOST_BYTES: usize = 128 << 20;
const PURPOSE: &str = "the state of betweenness";

struct Brandes<'a> {
    lists: Lists<'a>,
    lanes: usize,
    waves: Waves,
    /// For each vertex and source: on the way out its shortest paths, and on the way back what each of those
    /// adds to the dependency of the vertex before it.
    numbers: Vec<f64>,
    scores: Vec<f64>,
    /// The memory of the levels of one batch.
    memory: Box<dyn Reservation>,
}

impl Brandes<'_> {
    /// Counts the shortest paths from `sources`, and returns the levels.
    fn spread(&mut self, sources: &[u32], work: &Work) -> Result<Vec<Vec<Arrival>>> {
        let (width, numbers, mut arrivals) = (self.lanes, &mut self.numbers[..], 0);
        for (lane, &source) in sources.iter().enumerate() {
            numbers[source as usize * width + lane] = 1.0;
        }
        let mut levels = vec![self.waves.begin(sources)];
        loop {
            let (level, mut next) = (&levels[levels.len() - 1], Vec::new());
            self.waves.advance(self.lists, level, &mut next, work, |from, to, lanes| {
                let (from, to) = (from as usize * width, to as usize * width);
                set_bits(lanes).for_each(|lane| numbers[to + lane] += numbers[from + lane]);
            })?;
            if next.is_empty() {
                return Ok(levels);
            }
            arrivals += next.capacity() + 2;
            self.memory.resize((arrivals * size_of::<Arrival>()).next_power_of_two())?;
            levels.push(next);
        }
    }

    /// Adds the dependencies of the vertices in `level` to their scores. `after` is the next level.
    fn gather(&mut self, level: &[Arrival], after: &[Arrival], work: &Work) -> Result<()> {
        let (width, numbers, marks) =
            (self.lanes, &mut self.numbers[..], &mut self.waves.arriving[..]);
        after.iter().for_each(|&(vertex, lanes)| marks[vertex as usize] = lanes);
        let mut sums = [0.0; LANES];
        for &(from, lanes) in level {
            work.check()?;
            let mut last = from;
            for &to in if after.is_empty() { &[] } else { self.lists.of(from) } {
                let shared = lanes & marks[to as usize];
                if shared != 0 && std::mem::replace(&mut last, to) != to {
                    let row = &numbers[to as usize * width..];
                    set_bits(shared).for_each(|lane| sums[lane % LANES] += row[lane]);
                }
            }
            let mut dependency = 0.0;
            for lane in set_bits(lanes) {
                let (paths, sum) = (&mut numbers[from as usize * width + lane], &mut sums[lane]);
                dependency += *paths * *sum;
                *paths = 1.0 / *paths + std::mem::take(sum);
            }
            self.scores[from as usize] += dependency;
        }
        after.iter().for_each(|&(vertex, _)| marks[vertex as usize] = 0);
        Ok(())
    }

    fn search(&mut self, sources: &[u32], work: &Work) -> Result<()> {
        let levels = self.spread(sources, work)?;
        for depth in (1..levels.len()).rev() {
            self.gather(&levels[depth], levels.get(depth + 1).map_or(&[], Vec::as_slice), work)?;
        }
        for &(vertex, lanes) in levels.iter().flatten() {
            work.check()?;
            self.waves.forget(vertex);
            set_bits(lanes)
                .for_each(|lane| self.numbers[vertex as usize * self.lanes + lane] = 0.0);
        }
        Ok(())
    }
}

/// The scores that the threads have found from so many `sources`, times `scale`.
pub(super) fn outcome(parts: Vec<Vec<f64>>, scale: f64, sources: usize) -> Result<Outcome> {
    let mut scores = summed(parts);
    scores.iter_mut().for_each(|score| *score *= scale);
    if !scores.iter().all(|score| score.is_finite()) {
        let text = "two vertices are joined by more shortest paths than a float can count";
        return Err(Error::Invalid(text.into()));
    }
    Ok(Outcome::of_scores(scores, sources))
}

pub(super) fn run(network: &Network, sampling: Sampling, work: &Work) -> Result<Outcome> {
    let (count, lists) = (network.vertices(), network.outgoing.lists());
    let (sources, scale) = sampling.choose(count);
    let threads =
        work.threads_for(lists.size().saturating_mul(sources.len())).min(sources.len()).max(1);
    let mut lanes =
        (MOST_BYTES / 8 / count.max(1)).min(sources.len().div_ceil(threads)).clamp(1, LANES);
    let bytes = |lanes: usize| count * (Waves::BYTES_PER_VERTEX + 8 + 8 * lanes) * threads;
    let _memory = loop {
        match work.reserve(PURPOSE, bytes(lanes)) {
            Err(_) if lanes > 1 => lanes /= 2,
            outcome => break outcome?,
        }
    };
    let start = || Brandes {
        lists,
        lanes,
        waves: Waves::new(count),
        numbers: vec![0.0; count * lanes],
        scores: vec![0.0; count],
        memory: work.pool.reserve(PURPOSE),
    };
    let parts = work
        .share(threads, sources.chunks(lanes), start, |state, batch| state.search(batch, work))?;
    outcome(parts.into_iter().map(|part| part.scores).collect(), scale, sources.len())
}

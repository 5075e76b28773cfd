//! Draws moments of the year at which at least one link of a mesh is down.
//!
//! Plain sampling would waste nearly every draw on dry weather. Here each link in turn is made to
//! fail, and the others are drawn given that. Any link that is down at a moment could have led to
//! it, so the moment's weight is 1 / Σ(1/p) over those links, where p is a link's yearly outage.

use fastrand::Rng;
use rayon::prelude::*;

use super::field::{Field, correlation};
use super::{FadingMesh, Islands, islands};
use crate::model::geo::Point;
use crate::model::network::{LinkIx, PerLink};
use crate::model::normal;

/// The batches have seeds of their own, so the result does not depend on the number of cores. Their
/// spread gives its standard error.
pub const BATCHES: usize = 8;

/// How many moments to draw.
pub struct Effort {
    pub max_moments: usize,
    /// The most for the moments times the number of sites and links, which is what takes time.
    pub max_work: usize,
}

/// One draw of the field serves this many links, and one link's correlations this many draws. Both
/// cost more than the rest of a moment.
const REUSE: usize = 16;

/// One moment of the year.
pub struct Moment<'a> {
    /// The share of the year that it stands for in its batch.
    pub weight: f64,
    pub is_down: &'a PerLink<bool>,
    /// Unlike `is_down`, this leaves out the further links.
    pub mesh_links_down: Vec<LinkIx>,
    pub islands: Islands,
}

pub struct Storms<'a> {
    fading: FadingMesh<'a>,
    mesh_links: Vec<LinkIx>,
    /// The links that can fade, with the mesh's own first.
    links: Vec<LinkIx>,
    own_count: usize,
    midpoints: Vec<Point>,
    thresholds: Vec<f64>,
    field: Field,
    /// How often each batch makes each of the mesh's links fail.
    turns: usize,
}

impl<'a> Storms<'a> {
    /// The moments also say whether each of the `further` links would be down.
    pub fn over(fading: FadingMesh<'a>, further: &[LinkIx], effort: Effort) -> Storms<'a> {
        let network = fading.mesh.network();
        let can_fade = |link: &LinkIx| fading.outages[*link].share > 0.0;
        let mesh_links: Vec<LinkIx> = fading.mesh.links().collect();
        let mut links: Vec<LinkIx> = mesh_links.iter().copied().filter(can_fade).collect();
        let own_count = links.len();
        links.extend(further.iter().copied().filter(can_fade));

        let midpoint = |&link: &LinkIx| {
            let [a, b] = network.segment(link);
            [a[0].midpoint(b[0]), a[1].midpoint(b[1])]
        };
        let midpoints: Vec<Point> = links.iter().map(midpoint).collect();
        let moments =
            effort.max_moments.min(effort.max_work / (network.sites().len() + links.len()));
        Storms {
            thresholds: links
                .iter()
                .map(|&link| normal::threshold(fading.outages[link].share))
                .collect(),
            field: Field::at(&midpoints),
            turns: (moments / (BATCHES * own_count.max(1))).max(1),
            fading,
            mesh_links,
            links,
            own_count,
            midpoints,
        }
    }

    /// Adds up each batch's moments, starting from a copy of `empty`.
    pub fn tally<T: Clone + Send + Sync>(
        &self,
        empty: T,
        count: impl Fn(&mut T, Moment) + Sync,
    ) -> Vec<T> {
        let batch = |seed: usize| {
            let mut total = empty.clone();
            self.draw_batch(&mut Rng::with_seed(seed as u64), |moment| count(&mut total, moment));
            total
        };
        (0..BATCHES).into_par_iter().map(batch).collect()
    }

    fn draw_batch(&self, rng: &mut Rng, mut visit: impl FnMut(Moment)) {
        let mut is_down = self.fading.mesh.network().per_link(false);
        let groups = |count: usize| {
            (0..count).step_by(REUSE).map(move |first| first..count.min(first + REUSE))
        };
        for turns in groups(self.turns) {
            for failing_links in groups(self.own_count) {
                let fields: Vec<Vec<f64>> = turns.clone().map(|_| self.field.draw(rng)).collect();
                for failing in failing_links {
                    let place = self.midpoints[failing];
                    let correlations: Vec<f64> =
                        self.midpoints.iter().map(|&at| correlation(at, place)).collect();
                    for wetness in &fields {
                        let surge =
                            normal::draw_above(self.thresholds[failing], rng) - wetness[failing];
                        for (index, &link) in self.links.iter().enumerate() {
                            is_down[link] = wetness[index] + correlations[index] * surge
                                > self.thresholds[index];
                        }
                        // Rounding must not lift the link that was made to fail.
                        is_down[self.links[failing]] = true;
                        visit(self.moment(&is_down));
                    }
                }
            }
        }
    }

    fn moment<'m>(&self, is_down: &'m PerLink<bool>) -> Moment<'m> {
        let (down, up): (Vec<LinkIx>, Vec<LinkIx>) =
            self.mesh_links.iter().partition(|&&link| is_down[link]);
        let ways_to_draw_it: f64 =
            down.iter().map(|&link| 1.0 / self.fading.outages[link].share).sum();
        Moment {
            weight: 1.0 / (ways_to_draw_it * self.turns as f64),
            is_down,
            mesh_links_down: down,
            islands: islands(self.fading, up.into_iter()),
        }
    }
}

//! Ways in which the forecast may be wrong, as a set that fits one machine word.
//!
//! Every link is tried in the same 64 scenarios: 16 ensemble members, each with the rain displaced
//! a little in space and time, at 4 strengths. A path survives in the intersection of its links'
//! sets, and a site in the union of its paths' sets. So two paths through one rain cell are seen
//! to fail together.

use std::collections::VecDeque;
use std::ops::{BitAnd, BitOr};

use crate::model::graph::Mesh;
use crate::model::network::{LinkIx, PerSite, SiteIx};
use crate::model::units::Db;

pub const MEMBERS: usize = 16;

/// Radar commonly misjudges a rate by half, and a growing cell may treble within minutes.
pub const STRENGTHS: [f64; 4] = [1.0, 0.7, 1.6, MAX_STRENGTH];
pub const MAX_STRENGTH: f64 = 3.0;

const COUNT: usize = MEMBERS * STRENGTHS.len();

/// A link's fade in each scenario, from its fades in each member. The first is the expected one.
pub fn fades(expected: Db, of_member: impl Fn(usize) -> [Db; STRENGTHS.len()]) -> [Db; COUNT] {
    let mut fades = [expected; COUNT];
    for (member, strengths) in fades.as_chunks_mut().0.iter_mut().enumerate() {
        *strengths = of_member(member);
    }
    fades[0] = expected;
    fades
}

/// How far a member's rain is from the forecast: eastwards and southwards within a unit disc, and
/// in time from -1 to 1.
///
/// Members come in opposite pairs, so that their mean is the forecast itself. The pairs spiral
/// outwards, starting at the centre.
pub fn displacement(member: usize) -> [f64; 3] {
    const GOLDEN_ANGLE: f64 = 2.399_963_229_728_653;
    let (pair, pairs) = (member / 2, MEMBERS / 2);
    let distance = (pair as f64 / (pairs - 1) as f64).sqrt();
    let (sin, cos) = (pair as f64 * GOLDEN_ANGLE).sin_cos();
    // Steps of 3 in 8 spread the times evenly, and keep them from following the distances.
    let time = ((pair * 3 % pairs) as f64 + 0.5) / pairs as f64;
    [distance * cos, distance * sin, time]
        .map(|part| if member.is_multiple_of(2) { part } else { -part })
}

/// How much a member counts towards the expected rain. The outer ones are there for caution.
pub fn likelihood(member: usize) -> f64 {
    let [x, y, _] = displacement(member);
    (-2.0 * (x * x + y * y)).exp()
}

/// A set of scenarios, with one bit for each.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Scenarios(u64);

impl Scenarios {
    pub const NONE: Scenarios = Scenarios(0);
    pub const ALL: Scenarios = Scenarios(u64::MAX);

    pub fn all_if(condition: bool) -> Scenarios {
        if condition { Scenarios::ALL } else { Scenarios::NONE }
    }

    pub fn those_where(holds: impl Fn(usize) -> bool) -> Scenarios {
        Scenarios((0..COUNT).fold(0, |bits, at| bits | u64::from(holds(at)) << at))
    }

    /// Whether the forecast itself is among them.
    pub fn includes_expected(self) -> bool {
        self.0 & 1 == 1
    }

    /// How many scenarios are not in the set.
    pub fn missing(self) -> u32 {
        self.0.count_zeros()
    }

    /// Whether more than half of the scenarios are not in the set.
    pub fn lacks_most(self) -> bool {
        2 * self.missing() as usize > COUNT
    }
}

impl BitAnd for Scenarios {
    type Output = Scenarios;
    fn bitand(self, other: Scenarios) -> Scenarios {
        Scenarios(self.0 & other.0)
    }
}

impl BitOr for Scenarios {
    type Output = Scenarios;
    fn bitor(self, other: Scenarios) -> Scenarios {
        Scenarios(self.0 | other.0)
    }
}

/// The scenarios in which each site has a path to a root. The next search reuses its buffers.
#[derive(Default)]
pub struct Reach {
    pub of: PerSite<Scenarios>,
    pending: VecDeque<SiteIx>,
    is_pending: PerSite<bool>,
}

impl Reach {
    /// Floods outwards from the roots, in all 64 scenarios at once.
    pub fn search(
        &mut self,
        mesh: &Mesh,
        roots: &[SiteIx],
        survives: impl Fn(LinkIx) -> Scenarios,
    ) {
        self.of.clear();
        self.of.resize(mesh.network().sites().len(), Scenarios::NONE);
        roots.iter().for_each(|&root| self.of[root] = Scenarios::ALL);
        self.pending.extend(roots);
        self.is_pending.resize(self.of.len(), false);
        while let Some(site) = self.pending.pop_front() {
            self.is_pending[site] = false;
            for &(link, peer) in mesh.at(site) {
                let wider = self.of[peer] | (self.of[site] & survives(link));
                let has_widened = std::mem::replace(&mut self.of[peer], wider) != wider;
                // A site that is reached in every scenario goes first, as it can widen no further.
                if has_widened && wider == Scenarios::ALL {
                    self.pending.push_front(peer);
                } else if has_widened && !std::mem::replace(&mut self.is_pending[peer], true) {
                    self.pending.push_back(peer);
                }
            }
        }
    }
}

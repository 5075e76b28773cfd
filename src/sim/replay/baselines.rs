//! The meshes that steering has to beat. None of them turns an antenna or sees the radar.

use fastrand::Rng;

use crate::model::network::{LinkIx, Network, PerLink};
use crate::model::normal;
use crate::model::units::Db;
use crate::sim::score::Score;
use crate::sim::simulation::STEP;

/// The simple rule gives a link the second cost below the first margin, and the third below the second.
const RULE_COSTS: [u32; 3] = [10, 600, 30_000];
const RULE_MARGINS: [Db; 2] = [Db(8.0), Db(3.0)];

/// A cost falls again once the margin is this far above the one that raised it.
const RULE_HYSTERESIS: Db = Db(5.0);

/// A mesh that nobody steers. Its routers count hops.
pub struct StaticMesh {
    links: Vec<LinkIx>,
    pub score: Score,
}

impl StaticMesh {
    pub fn new(links: Vec<LinkIx>) -> StaticMesh {
        StaticMesh { links, score: Score::default() }
    }

    fn up(&self, margin: &impl Fn(LinkIx) -> Db) -> Vec<LinkIx> {
        self.links.iter().copied().filter(|&link| margin(link).0 > 0.0).collect()
    }

    pub fn step(
        &mut self,
        network: &Network,
        margin: &impl Fn(LinkIx) -> Db,
        cost: impl Fn(LinkIx) -> u32,
    ) {
        let up = self.up(margin);
        if self.score.is_news(&up) {
            self.score.route(network, &up, |link, _| cost(link), |_| true);
        }
        self.score.pass(STEP);
    }
}

/// A static mesh whose routers set three steps of cost from each link's own measured margin.
pub struct SimpleRule {
    pub mesh: StaticMesh,
    /// An index into [`RULE_COSTS`].
    steps: PerLink<usize>,
    /// The steps of the measurement before, which are those that routers have.
    applied: PerLink<usize>,
    /// Of the mean of the two ends' readings.
    noise: Db,
    rng: Rng,
    pub pushes: u64,
}

impl SimpleRule {
    pub fn new(network: &Network, links: Vec<LinkIx>, noise: Db, seed: u64) -> SimpleRule {
        SimpleRule {
            mesh: StaticMesh::new(links),
            steps: network.per_link(0),
            applied: network.per_link(0),
            noise: Db(noise.0 / 2f64.sqrt()),
            rng: Rng::with_seed(seed),
            pushes: 0,
        }
    }

    pub fn step(&mut self, network: &Network, margin: &impl Fn(LinkIx) -> Db) {
        self.mesh.step(network, margin, |link| RULE_COSTS[self.applied[link]]);
    }

    /// Applies the costs of the last measurement, and takes a new one.
    pub fn measure(&mut self, network: &Network, margin: &impl Fn(LinkIx) -> Db) {
        let (up, mut is_pushed) = (self.mesh.up(margin), network.per_site(false));
        self.applied.clone_from(&self.steps);
        self.mesh.score.route(network, &up, |link, _| RULE_COSTS[self.applied[link]], |_| true);
        for link in up {
            let measured = margin(link) + Db(self.noise.0 * normal::draw(&mut self.rng));
            let edges_above =
                |margin: Db| RULE_MARGINS.iter().filter(|&&edge| margin < edge).count();
            let next = self.steps[link]
                .clamp(edges_above(measured), edges_above(measured - RULE_HYSTERESIS));
            if std::mem::replace(&mut self.steps[link], next) != next {
                network.links()[link].ends().into_iter().for_each(|end| is_pushed[end] = true);
            }
        }
        self.pushes += is_pushed.iter().filter(|&&is_pushed| is_pushed).count() as u64;
    }
}

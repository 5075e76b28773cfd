use fastrand::Rng;

use super::*;
use crate::model::network::{EndGear, LinkSpec};
use crate::testing::{check_property, floor_sites, generated};

const MAIN: LinkIx = LinkIx::new(0);
const DRY_COSTS: [u32; 2] = [10, 22];

/// Two sites with a main link and a backup. The first site's router has them on `main` and `backup`.
fn network() -> Network {
    let mut sites = floor_sites(&[[0.0, 0.0], [900.0, 0.0]]);
    sites[0].router = Some(Box::new("frr://router".parse().unwrap()));
    let link = |(interface, ghz): (&str, f64)| {
        let gear = EndGear { interface: Some(interface.into()), ..EndGear::default() };
        let gear = [gear.boxed(), None];
        (0, 1, LinkSpec { frequency_ghz: Some(ghz), gear, ..LinkSpec::default() })
    };
    let links = [("main", 60.0), ("backup", 5.5)].map(link);
    Network::new(sites).unwrap().with_numbered_links(links).unwrap()
}

#[derive(Clone, Copy, PartialEq)]
enum Mishap {
    None,
    RequestLost,
    AnswerLost,
    /// The controller dies after the router has made the change.
    Crash,
}

/// The state machine, its database, and a router that does as `devices::routers` has it do.
struct Bench {
    routers: Routers,
    stored: SavedRouters,
    costs: BTreeMap<String, u32>,
    want: Want,
    may_change: bool,
    now: Duration,
    writes: usize,
    events: Vec<Event>,
}

impl Bench {
    fn new([main, backup]: [u32; 2]) -> Bench {
        let mut bench = Bench {
            routers: Routers::default(),
            stored: SavedRouters::default(),
            costs: [("main".into(), main), ("backup".into(), backup)].into(),
            want: Want::Dry,
            may_change: true,
            now: Duration::ZERO,
            writes: 0,
            events: Vec::new(),
        };
        bench.restart();
        bench
    }

    fn restart(&mut self) {
        let stored = serde_json::from_value(serde_json::json!(self.stored)).unwrap();
        self.routers = Routers::new(&network(), &DRY_COSTS.into_iter().collect(), stored);
    }

    fn store(&mut self) {
        self.stored = self.routers.take_unsaved().unwrap_or(self.stored.clone());
    }

    fn carry_out(&mut self, changes: &[CostChange]) -> Visited {
        let is_expected = changes.iter().all(|change| self.costs[&change.interface] == change.from);
        let has_changed = is_expected && !changes.is_empty();
        if has_changed {
            self.writes += 1;
            self.costs.extend(changes.iter().map(|change| (change.interface.clone(), change.to)));
        }
        let interface = |(name, &cost): (&String, &u32)| {
            (name.clone(), Ok(InterfaceCost { cost, is_automatic: false, template: None }))
        };
        Visited { interfaces: self.costs.iter().map(interface).collect(), has_changed }
    }

    fn step(&mut self, mishap: Mishap) {
        self.now += Duration::from_secs(20);
        let want = self.want;
        let policy = SteeringPolicy {
            wants: &|link| if link == MAIN { want } else { Want::Dry },
            is_in_maintenance: &|_| false,
            may_change: self.may_change,
            check_every: Duration::from_secs(60),
        };
        self.events.extend(self.routers.advance(&policy, self.now));
        self.store();
        for visit in self.routers.take_visits() {
            let visited = (mishap != Mishap::RequestLost).then(|| self.carry_out(&visit.changes));
            if mishap == Mishap::Crash {
                return self.restart();
            }
            let result = visited.filter(|_| mishap == Mishap::None).ok_or("no answer".into());
            self.events.extend(self.routers.take_outcome(VisitOutcome { visit, result }, self.now));
            self.store();
        }
    }

    /// Returns the main link's cost.
    fn settle(&mut self, want: Want) -> u32 {
        self.want = want;
        (0..6).for_each(|_| self.step(Mishap::None));
        self.costs["main"]
    }

    fn count(&self, kind: &str) -> usize {
        self.events.iter().filter(|event| event.describe().kind == kind).count()
    }
}

#[test]
fn a_main_link_overtakes_its_backup_at_the_same_step_on_any_scale() {
    for own in [[1, 2], [10, 11], [10, 100], [10, 5000], [1000, 20_000]] {
        let mut bench = Bench::new(own);
        assert_eq!((bench.settle(Want::Dry), bench.writes), (own[0], 0));
        assert!(bench.settle(Want::Cost(DRY_COSTS[1] + 1)) > own[1], "{own:?}");
        assert!(bench.settle(Want::Cost(30_000)) <= 65_535);
        assert_eq!([bench.settle(Want::Dry), bench.costs["backup"]], own);
        assert_eq!((bench.writes, bench.routers.count_raised()), (3, 0));
    }
}

#[test]
fn a_cost_that_was_changed_by_hand_in_a_fade_is_reported_and_kept() {
    let mut bench = Bench::new([10, 100]);
    bench.settle(Want::Cost(100));
    bench.costs.insert("main".into(), 42);
    assert_eq!(bench.settle(Want::Cost(600)), 42);
    bench.restart();
    assert_eq!([Want::Cost(4000), Want::Dry].map(|want| bench.settle(want)), [42, 42]);
    assert_eq!(bench.count("cost_changed_by_hand"), 1);
    assert!(bench.settle(Want::Cost(100)) > 100);
    assert_eq!(bench.settle(Want::Dry), 42);
}

#[test]
fn a_cost_that_was_changed_just_before_a_fade_is_raised_and_then_restored() {
    let mut bench = Bench::new([10, 100]);
    bench.settle(Want::Dry);
    bench.costs.insert("main".into(), 42);
    assert!(bench.settle(Want::Cost(100)) > 100);
    assert_eq!(bench.settle(Want::Dry), 42);
}

#[test]
fn a_silent_link_keeps_its_raised_cost_for_half_an_hour() {
    let mut bench = Bench::new([10, 100]);
    let raised = bench.settle(Want::Cost(100));
    assert_eq!(bench.settle(Want::Blind), raised);
    bench.now += Duration::from_secs(1800);
    assert_eq!(bench.settle(Want::Blind), 10);
}

#[test]
fn in_observe_mode_each_change_is_proposed_once_and_only_a_command_restores() {
    let mut bench = Bench::new([10, 100]);
    bench.may_change = false;
    assert_eq!([Want::Cost(100), Want::Dry].map(|want| bench.settle(want)), [10, 10]);
    assert_eq!((bench.count("cost_proposed"), bench.writes), (2, 0));

    bench.may_change = true;
    let raised = bench.settle(Want::Cost(100));
    bench.may_change = false;
    assert_eq!(bench.settle(Want::Dry), raised);
    bench.routers.set_restoring(true);
    assert_eq!(bench.settle(Want::Cost(100)), 10);
}

#[test]
fn a_router_that_leaves_the_files_still_gets_its_costs_back() {
    let mut bench = Bench::new([10, 100]);
    bench.settle(Want::Cost(100));
    let without = network().with_sites(|_, site| site.router = None);
    bench.routers.reconfigure(&without, &DRY_COSTS.into_iter().collect());
    assert_eq!(bench.settle(Want::Cost(100)), 10);
    assert!(bench.routers.is_empty());
}

#[test]
fn a_router_that_gets_a_new_address_in_a_fade_keeps_its_own_cost() {
    let mut bench = Bench::new([10, 100]);
    bench.settle(Want::Cost(100));
    let rename = |_, site: &mut crate::model::network::Site| {
        site.router.iter_mut().for_each(|router| router.user = Some("new".into()))
    };
    bench.routers.reconfigure(&network().with_sites(rename), &DRY_COSTS.into_iter().collect());
    assert_eq!(bench.routers.count(), 1);
    assert_eq!(bench.settle(Want::Dry), 10);
}

#[test]
fn whatever_is_lost_the_operators_last_cost_returns_and_only_their_changes_are_reported() {
    let (mut hand_changes_in_all, mut quiet_runs) = (0, 0);
    check_property(300, generated(|rng| rng.u64(..)), |seed| {
        let (mut rng, mut bench) = (Rng::with_seed(seed), Bench::new([10, 100]));
        let (mut own, mut hand_changes) = (10, 0);
        for _ in 0..40 {
            match rng.u8(..50) {
                0 => {
                    (own, hand_changes) = (own + 1, hand_changes + 1);
                    bench.costs.insert("main".into(), own);
                }
                1..12 => bench.want = Want::Cost([100, 600, 30_000][rng.usize(..3)]),
                12..20 => bench.want = [Want::Dry, Want::Hold, Want::Blind][rng.usize(..3)],
                _ => {}
            }
            let mishaps = [Mishap::RequestLost, Mishap::AnswerLost, Mishap::Crash];
            bench.step(mishaps.get(rng.usize(..7)).copied().unwrap_or(Mishap::None));
        }
        assert_eq!([bench.settle(Want::Dry), bench.costs["backup"]], [own, 100]);
        assert!(bench.count("cost_changed_by_hand") <= hand_changes);
        assert_eq!(bench.routers.count_raised(), 0);
        hand_changes_in_all += hand_changes;
        quiet_runs += usize::from(hand_changes == 0);
    });
    assert!(hand_changes_in_all > 100 && quiet_runs > 50);
}

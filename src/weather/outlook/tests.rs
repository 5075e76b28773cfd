use super::*;
use crate::model::geo::{LatLon, Position};
use crate::model::graph::Mesh;
use crate::model::network::{LinkIx, LinkSpec, Site, SiteIx};
use crate::model::units::Metres;
use crate::testing::{assert_close, equipment};
use crate::weather::radar::{Grid, Nowcast, RainMap};

/// 1 km cells around 48° N 10° E, whose rain depends on how many km east of there they begin.
fn map(rain_at: impl Fn(i32) -> f32) -> RainMap {
    let proj = "+proj=aeqd +lat_0=48 +lon_0=10 +ellps=WGS84".into();
    RainMap {
        forecast: Vec::new(),
        time: Timestamp::UNIX_EPOCH,
        accumulation_s: None,
        grid: Grid { proj, rows: 41, cols: 40, west: -20e3, north: 20.5e3, dx: 1e3, dy: 1e3 },
        rates: (0..41 * 40).map(|cell| rain_at(cell % 40 - 20)).collect(),
    }
}

fn outlook(spec: LinkSpec, forecast: RainForecast, model: RainModel) -> LinkOutlook {
    ask(spec, model, |forecaster| {
        forecaster.outlook(forecast).unwrap().links.remove(LinkIx::new(0))
    })
}

/// About a link from a gateway there to a site 4 km east.
fn ask<T>(spec: LinkSpec, model: RainModel, question: impl Fn(Forecaster) -> T) -> T {
    let west = LatLon { lat: 48.0, lon: 10.0 };
    let sites = [("a", west), ("b", west.travel(90.0, Metres(4000.0)))];
    let sites = sites
        .map(|(id, at)| Site { gateway: id == "a", ..Site::new(id, Position::Map(at)) })
        .to_vec();
    let network = Network::new(sites).unwrap().with_numbered_links([(0, 1, spec)]).unwrap();
    let budgets = equipment().budgets(&network).unwrap();
    let settings = Settings { model, ..Settings::default() };
    question(Forecaster {
        network: &network,
        budgets: &budgets,
        settings: &settings,
        evidence: &Evidence::default(),
    })
}

fn on(map: &RainMap) -> LinkOutlook {
    outlook(LinkSpec::default(), RainForecast::Map(map), RainModel::P838)
}

/// At 73 GHz, vertical.
fn db_per_km(mm_h: f64) -> f64 {
    1.0711 * mm_h.powf(0.715)
}

#[test]
fn each_cell_counts_by_the_length_inside_it_and_spikes_are_capped() {
    let link = on(&map(|km| [0.0, 1200.0, 25.0][km.rem_euclid(3) as usize]));
    assert_close(link.seen.unwrap().0, db_per_km(200.0) + db_per_km(25.0), 1e-3);
    assert!(!link.usable());
}

#[test]
fn no_data_is_not_dry() {
    let half = on(&map(|km| if km < 2 { 10.0 } else { f32::NAN }));
    assert_close(half.unknown, 0.5, 1e-3);
    assert_close(half.seen.unwrap().0, 2.0 * db_per_km(10.0), 1e-3);
    assert_close(half.fade.0, 4.0 * db_per_km(10.0), 1e-3);

    let blind = on(&map(|_| f32::NAN));
    assert_eq!(blind.seen, None);
    assert_close(blind.fade.0, 4.0 * db_per_km(1.0), 1e-3);
}

#[test]
fn a_dry_link_beside_a_cloudburst_is_usable_but_not_safe() {
    let beside = on(&map(|km| if km >= 5 { 150.0 } else { 0.0 }));
    assert!(beside.usable() && beside.survives != Scenarios::ALL);
    let far = on(&map(|km| if km >= 9 { 150.0 } else { 0.0 }));
    assert_eq!(far.survives, Scenarios::ALL);
}

#[test]
fn cranes_model_takes_the_mean_rate_of_the_path() {
    let uneven = map(|km| if km < 2 { 40.0 } else { 10.0 });
    let crane = |forecast| outlook(LinkSpec::default(), forecast, RainModel::Crane).fade.0;
    assert_close(
        crane(RainForecast::Map(&uneven)),
        crane(RainForecast::Uniform(MmPerHour(25.0))),
        1e-3,
    );
}

#[test]
fn the_operators_figures_replace_the_model() {
    let spec =
        LinkSpec { attenuation: Some(Db(90.0)), capacity: Some(Mbps(7.0)), ..LinkSpec::default() };
    let link = outlook(spec, RainForecast::Map(&map(|_| 50.0)), RainModel::P838);
    assert_eq!((link.fade, link.capacity, link.survives), (Db(90.0), Mbps(7.0), Scenarios::ALL));
}

/// A band of up to 120 mm/h, 16 km west of the link and moving east at half a km a minute.
fn approaching_band() -> Nowcast {
    let frame = |minute: i32| {
        let rain =
            |km: i32| 120.0 * (-((km as f32 + 16.5 - 0.5 * minute as f32) / 3.0).powi(2)).exp();
        RainMap { time: crate::testing::at(60 * i64::from(minute)), ..map(rain) }
    };
    Nowcast::new(&[frame(-4), frame(0)]).unwrap().unwrap()
}

#[test]
fn an_old_map_is_planned_with_for_where_its_rain_has_got_to() {
    let nowcast = approaching_band();
    let at_age = |minutes: i64| {
        let horizon = Horizon::live(&nowcast, crate::testing::at(60 * minutes), 30.0);
        outlook(LinkSpec::default(), RainForecast::Forecast(&nowcast, horizon), RainModel::P838)
    };
    let (fresh, old) = (at_age(0), at_age(32));
    assert!(fresh.pessimistic_fade < Db(1.0) && !old.usable() && old.pessimistic_fade > old.fade);
}

#[test]
fn a_link_and_the_site_behind_it_are_warned_as_long_before_as_the_rain_takes() {
    let nowcast = approaching_band();
    let forecast = RainForecast::Forecast(&nowcast, Horizon::of_next_map(&nowcast));
    let warnings = ask(LinkSpec::default(), RainModel::P838, |all| {
        all.warnings(forecast, &Mesh::new(all.network, all.network.link_ixs())).unwrap()
    });
    // The band's middle reaches the link's near end in 32 minutes, and its flank some 4 before.
    assert!((25..=35).contains(&warnings.links[&LinkIx::new(0)]), "{warnings:?}");
    assert_eq!(warnings.sites, [(SiteIx::new(1), warnings.links[&LinkIx::new(0)])].into());
}

#[test]
fn the_quick_survival_of_a_link_is_that_of_its_whole_outlook() {
    let (mut rng, mut counts) = (fastrand::Rng::with_seed(1), [0; 2]);
    for _ in 0..200 {
        let peak = 40.0 * rng.f32();
        let rates: Vec<f32> = (0..40).map(|_| peak * rng.f32()).collect();
        let (map, link) = (map(|km| rates[(km + 20) as usize]), LinkIx::new(0));
        let [quick, whole] = ask(LinkSpec::default(), RainModel::P838, |all| {
            let ensemble =
                Ensemble::new(all.network, RainForecast::Map(&map), all.settings).unwrap();
            [all.survival(link, &ensemble).0, all.link(link, &ensemble).survives]
        });
        assert_eq!(quick, whole);
        counts[usize::from(whole == Scenarios::ALL)] += 1;
    }
    assert!(counts.iter().all(|&count| count > 20), "{counts:?}");
}

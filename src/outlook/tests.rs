use super::*;
use crate::geo::{LatLon, Position};
use crate::network::{LinkSpec, Site};
use crate::radar::Grid;
use crate::testing::{assert_close, equipment};

/// 1 km cells around 48° N 10° E, whose rain depends on how many km east of there they begin.
fn map(rain_at: impl Fn(i32) -> f32) -> RainMap {
    let proj = "+proj=aeqd +lat_0=48 +lon_0=10 +ellps=WGS84".into();
    RainMap {
        time: Timestamp::UNIX_EPOCH,
        accumulation_s: None,
        grid: Grid { proj, rows: 41, cols: 40, west: -20e3, north: 20.5e3, dx: 1e3, dy: 1e3 },
        rates: (0..41 * 40).map(|cell| rain_at(cell % 40 - 20)).collect(),
    }
}

/// The outlook of a link from there to 4 km east.
fn outlook(spec: LinkSpec, sky: Sky, model: Model) -> LinkOutlook {
    let west = LatLon { lat: 48.0, lon: 10.0 };
    let sites = [("a", west), ("b", west.travel(90.0, Metres(4000.0)))];
    let sites = sites.map(|(id, at)| Site::new(id, Position::Map(at))).to_vec();
    let network = Network::new(sites).unwrap().with_links([(0, 1, spec)]).unwrap();
    let budgets = equipment().budgets(&network).unwrap();
    let settings = Settings { model, ..Settings::default() };
    Outlook::new(&network, &budgets, sky, &settings).unwrap().links.remove(0)
}

fn on(map: &RainMap) -> LinkOutlook {
    outlook(LinkSpec::default(), Sky::Map(map), Model::P838)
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
    let crane = |sky| outlook(LinkSpec::default(), sky, Model::Crane).fade.0;
    assert_close(crane(Sky::Map(&uneven)), crane(Sky::Uniform(MmPerHour(25.0))), 1e-3);
}

#[test]
fn the_operators_figures_replace_the_model() {
    let spec =
        LinkSpec { attenuation: Some(Db(90.0)), capacity: Some(Mbps(7.0)), ..LinkSpec::default() };
    let link = outlook(spec, Sky::Map(&map(|_| 50.0)), Model::P838);
    assert_eq!((link.fade, link.capacity, link.survives), (Db(90.0), Mbps(7.0), Scenarios::ALL));
}

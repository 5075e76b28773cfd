//! The sampling, against integrals and against itself.

use fastrand::Rng;

use super::field::{Field, correlation};
use super::*;
use crate::model::geo::Point;
use crate::model::network::{LinkSpec, Network, PerSite};
use crate::model::normal;
use crate::model::radio::{Bound, MINUTES_A_YEAR};
use crate::testing::{assert_close, floor_sites};

/// Site 0 is the gateway. Each link is its two sites and its share of the year, in order.
fn network(points: &[Point], links: &[(usize, usize, f64)]) -> (Network, PerLink<YearlyOutage>) {
    let pairs = links.iter().map(|&(a, b, _)| (a, b, LinkSpec::default()));
    let network = Network::new(floor_sites(points)).unwrap().with_numbered_links(pairs).unwrap();
    (network, links.iter().map(|&(.., share)| YearlyOutage { share, bound: None }).collect())
}

fn outages_with(
    network: &Network,
    outages: &PerLink<YearlyOutage>,
    links: &[usize],
) -> PerSite<SiteOutage> {
    let mesh = Mesh::new(network, links.iter().copied().map(LinkIx::new));
    site_outages(FadingMesh { mesh: &mesh, gateways: &[SiteIx::new(0)], outages })
}

/// The chance that two links are down together, by the midpoint rule.
fn both_down(shares: [f64; 2], correlation: f64) -> f64 {
    let [first, second] = shares.map(normal::threshold);
    let step = 1e-3;
    let slice = |index: u32| {
        let from = first + step * f64::from(index);
        let needed =
            (second - correlation * (from + step / 2.0)) / (1.0 - correlation.powi(2)).sqrt();
        (normal::tail(from) - normal::tail(from + step)) * normal::tail(needed)
    };
    (0..5000).map(slice).sum()
}

#[test]
fn a_site_with_two_paths_is_out_as_often_as_the_integral_says() {
    // A cable joins sites 1 and 2. The radio links' midpoints are 6 km apart. Site 3 has no link.
    let points = [[0.0, 0.0], [6000.0, 0.0], [-6000.0, 0.0], [0.0, 50.0]];
    let (network, mut outages) = network(&points, &[(0, 1, 2e-4), (0, 2, 1e-3), (1, 2, 0.0)]);
    outages[LinkIx::new(0)].bound = Some(Bound::AtMost);
    let sites = outages_with(&network, &outages, &[0, 1, 2]).raw;

    let correlation = 0.94 * (-6.0f64 / 30.0).exp() + 0.06 * (-(6.0f64 / 500.0).powi(2)).exp();
    let expected = MINUTES_A_YEAR * both_down([2e-4, 1e-3], correlation);
    assert_close(sites[1].minutes, expected, 0.01);
    assert!((sites[1].minutes - expected).abs() < 5.0 * sites[1].standard_error_min);
    assert_eq!(sites[1].blame.len(), 2);
    sites[1].blame.iter().for_each(|&(_, share)| assert_close(share, 1.0, 1e-9));
    assert_eq!(sites[1].rests_on, [Bound::AtMost]);
    assert_eq!([sites[0].minutes, sites[3].minutes], [0.0, MINUTES_A_YEAR]);
}

#[test]
fn an_option_saves_the_difference_between_the_meshes_with_and_without_it() {
    let points = [[0.0, 0.0], [3000.0, 0.0], [6000.0, 2000.0], [2000.0, 5000.0], [9000.0, 0.0]];
    let links =
        [(0, 1, 3e-4), (0, 2, 2e-3), (0, 3, 1e-4), (1, 2, 5e-4), (2, 3, 2e-4), (2, 4, 1e-3)];
    let (network, outages) = network(&points, &links);
    let total = |links: &[usize]| {
        outages_with(&network, &outages, links).iter().map(|site| site.minutes).sum::<f64>()
    };
    let (built, options) = ([0, 3, 4], [1, 2, 5]);
    let mesh = Mesh::new(&network, built.map(LinkIx::new));
    let fading = FadingMesh { mesh: &mesh, gateways: &[SiteIx::new(0)], outages: &outages };
    let saved = minutes_saved(fading, &options.map(|link| vec![LinkIx::new(link)]));
    let before = total(&built);
    for (option, saved) in options.into_iter().zip(saved) {
        assert_close(saved, before - total(&[&built[..], &[option]].concat()), 0.03);
    }
}

#[test]
fn a_field_of_many_places_has_the_correlations_that_it_should() {
    let mut rng = Rng::with_seed(2);
    let mut places: Vec<Point> = (0..200).map(|_| [60e3 * rng.f64(), 60e3 * rng.f64()]).collect();
    places.extend([places[0]; 40]);
    let field = Field::at(&places);
    let draws: Vec<Vec<f64>> = (0..8000).map(|_| field.draw(&mut rng)).collect();
    for (a, b) in (0..120).map(|a| (a, 2 * a)) {
        let squares: f64 = draws.iter().map(|values| (values[a] - values[b]).powi(2)).sum();
        let expected = 2.0 * (1.0 - correlation(places[a], places[b]));
        assert!((squares / 8000.0 - expected).abs() <= 0.07 * expected + 1e-4, "{a} {b}");
    }
}

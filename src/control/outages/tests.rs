use super::*;
use crate::model::geo::Position;
use crate::model::network::{LinkSpec, Site};
use crate::testing::at;

/// Site 0 is the gateway, site 1 a hub, and the three others hang on the hub. Every site reports at
/// second 0, and then as `(second, site, peer)` say that a link is down. Returns the second, the
/// site and the cause of each `site_down` that webhooks would get.
fn messages(reports: &[(u64, usize, usize)]) -> Vec<(u64, String, Cause)> {
    let site = |number: usize| Site {
        gateway: number == 0,
        ..Site::new(number.to_string(), Position::Floor { x_m: number as f64, y_m: 0.0 })
    };
    let links = [(0, 1), (1, 2), (1, 3), (1, 4)].map(|(a, b)| (a, b, LinkSpec::default()));
    let network = Network::new((0..5).map(site).collect()).unwrap();
    let network = network.with_numbered_links(links).unwrap();
    let (mut outages, mut messages) = (SiteOutages::new(&network, Vec::new(), at(0)).0, Vec::new());
    for second in 0..30 {
        let so_far = || reports.iter().filter(|report| report.0 <= second);
        let has_reported_down = |site: SiteIx, link: LinkIx| {
            let peer = network.links()[link].peer(site);
            so_far().any(|&(_, by, about)| [by, about] == [site.index(), peer.index()])
        };
        let last_heard = |site: SiteIx| {
            let own = so_far().filter(|report| report.1 == site.index()).map(|report| report.0);
            LastHeard::At(Duration::from_secs(own.max().unwrap_or(0)))
        };
        let is_up = |&link: &LinkIx| {
            !network.links()[link].ends().iter().any(|&end| has_reported_down(end, link))
        };
        let sighting = Sighting {
            network: &network,
            up: &Vec::from_iter(network.link_ixs().filter(is_up)),
            expected: &|| network.link_ixs().collect(),
            is_rainy: &|_| false,
            last_heard: &last_heard,
            has_reported_down: &has_reported_down,
            move_time: None,
            recover_after: Duration::from_secs(60),
        };
        let now = Now { time: at(second as i64), uptime: Duration::from_secs(second) };
        for event in outages.update(&sighting, now).events {
            if let Event::SiteDown { site, cause, company: Company::Leads(_) } = event {
                messages.push((second, site, cause));
            }
        }
    }
    messages
}

#[test]
fn a_hub_is_one_message_in_whatever_order_a_round_of_reports_comes() {
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..200 {
        let reports = [0, 2, 3, 4].map(|neighbour| (rng.u64(1..=5), neighbour, 1));
        let sent = messages(&reports);
        assert!(matches!(&sent[..], [(..=10, site, _)] if site == "1"), "{reports:?}: {sent:?}");
    }
}

#[test]
fn a_site_is_told_of_even_if_the_hub_never_confirms_the_loss() {
    assert_eq!(messages(&[(1, 2, 1)]), [(7, "2".into(), Cause::Unknown)]);
    assert_eq!(messages(&[(1, 1, 2)]), [(3, "2".into(), Cause::Unknown)]);
}

#[test]
fn a_gateway_that_reports_the_loss_of_its_last_link_is_not_down() {
    assert_eq!(messages(&[(1, 0, 1)]), [(3, "1".into(), Cause::Unknown)]);
}

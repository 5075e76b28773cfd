use std::fs::File;
use std::path::Path;

use flate2::read::GzDecoder;

use super::*;
use crate::model::geo::{LatLon, Position};
use crate::model::network::{LinkSpec, Site};
use crate::testing::shared;

const LIMIT: Db = Db(20.0);
const MINUTES_A_DAY: usize = 1440;

/// Each link gets two sites of its own, so the links keep the order of the file.
fn measured_network(folder: &Path) -> Network {
    let mut sites = Vec::new();
    for row in csv::Reader::from_path(folder.join("links.csv")).unwrap().records() {
        let row = row.unwrap();
        for column in [4, 6] {
            let [lat, lon] = [column, column + 1].map(|column| row[column].parse().unwrap());
            sites
                .push(Site::new(format!("{:04}", sites.len()), Position::Map(LatLon { lat, lon })));
        }
    }
    let links = (0..sites.len()).step_by(2).map(|a| (a, a + 1, LinkSpec::default()));
    Network::new(sites).unwrap().with_numbered_links(links).unwrap()
}

/// For each minute, each link's fade.
fn measured_fades(folder: &Path) -> Vec<Vec<Option<f64>>> {
    let file = GzDecoder::new(File::open(folder.join("attenuation_db.csv.gz")).unwrap());
    let cells = |row: csv::StringRecord| row.iter().skip(1).map(|cell| cell.parse().ok()).collect();
    csv::Reader::from_reader(file).into_records().map(Result::unwrap).map(cells).collect()
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Tally {
    deep_fades: u32,
    warned: u32,
    false_alarms: u32,
}

/// A fade is an unbroken run at 3 dB or more. It is warned of if the alarm is raised at a reading
/// before the first at the limit, which is at least a minute ahead.
fn tally(
    fades: &[Vec<Option<f64>>],
    days: [usize; 2],
    is_raised: impl Fn(usize, usize) -> bool,
) -> Tally {
    let mut tally = Tally::default();
    for link in 0..fades[0].len() {
        let reaches = |minute: &usize, level: f64| fades[*minute][link] >= Some(level);
        let follows_dry = |minute: usize| fades[minute - 1][link].is_some_and(|fade| fade < 3.0);
        let starts = (1..fades.len()).filter(|minute| reaches(minute, 3.0) && follows_dry(*minute));
        for start in starts.filter(|start| days.contains(&(start / MINUTES_A_DAY))) {
            let run = (start..fades.len()).take_while(|minute| reaches(minute, 3.0));
            let is_deep = run.clone().any(|minute| reaches(&minute, LIMIT.0));
            let mut before_limit = run.take_while(|minute| !reaches(minute, LIMIT.0));
            let has_alarm = before_limit.any(|minute| is_raised(minute, link));
            tally.deep_fades += u32::from(is_deep);
            tally.warned += u32::from(is_deep && has_alarm);
            tally.false_alarms += u32::from(!is_deep && has_alarm);
        }
    }
    tally
}

#[test]
fn on_days_that_it_was_not_fitted_to_it_beats_a_fixed_alarm_at_eight_decibels() {
    let Some(folder) = shared("measured-links/emilia-romagna") else { return };
    let (network, fades) = (measured_network(&folder), measured_fades(&folder));
    let (mut alarms, mut raised, mut outside_fades) = (FadeAlarms::default(), Vec::new(), 0);
    for (minute, readings) in fades.iter().enumerate() {
        let now = Duration::from_secs(60 * minute as u64);
        for (link, fade) in network.link_ixs().zip(readings) {
            let Some(fade) = fade.map(Db) else { continue };
            alarms.measure(link, Measurement { fade, dry_margin: LIMIT }, now);
        }
        let new = alarms.update(&network, Duration::from_secs(120), now);
        outside_fades += new.iter().filter(|new| readings[new.link.index()] < Some(3.0)).count();
        raised.push(network.link_ixs().map(|link| alarms.is_raised(link)).collect::<Vec<_>>());
    }
    let compare = |days: [usize; 2]| {
        let ours = tally(&fades, days, |minute, link| raised[minute][link]);
        let fixed = tally(&fades, days, |minute, link| fades[minute][link] >= Some(8.0));
        println!("days {days:?}: {ours:?} against {fixed:?}; {outside_fades} alarms outside fades");
        (ours, fixed)
    };
    let [(_, fixed_on_fitted), (ours, fixed)] = [[1, 3], [0, 2]].map(compare);
    assert_eq!(
        fixed_on_fitted.deep_fades + fixed.deep_fades,
        413,
        "as the data's notes count them"
    );
    assert!(ours.warned > fixed.warned);
    assert!(ours.false_alarms as usize + outside_fades <= fixed.false_alarms as usize);
}

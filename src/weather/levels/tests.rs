use super::*;
use crate::model::network::LinkIx;
use crate::testing::{at, equipment, random_network, shared};

/// Feeds a reading each minute, and returns the findings.
fn feed(
    level: &mut Level,
    minutes: std::ops::Range<i64>,
    rssi: f64,
    radar: Option<f64>,
) -> Vec<Finding> {
    minutes.filter_map(|minute| level.observe(at(60 * minute), Dbm(rssi), radar.map(Db))).collect()
}

#[test]
fn rain_leaves_the_baseline_alone_and_a_dry_loss_is_found_once_and_its_end_too() {
    let mut level = Level::default();
    assert_eq!(feed(&mut level, 0..10, -70.0, Some(9.0)), []);
    assert_eq!(level.baseline(), None, "nothing is learned in rain");
    feed(&mut level, 10..100, -50.0, Some(0.0));
    assert_eq!(feed(&mut level, 100..300, -62.0, Some(9.0)), []);
    assert_eq!(feed(&mut level, 300..400, -62.0, None), [], "without radar it may be rain");
    assert_eq!(level.baseline(), Some(Dbm(-50.0)));
    assert_eq!(feed(&mut level, 400..500, -58.0, Some(0.0)), [Finding::LastingLoss(Db(8.0))]);
    assert_eq!(feed(&mut level, 500..900, -50.0, Some(0.0)), [Finding::Recovered]);
}

#[test]
fn power_control_hides_no_fade_and_a_new_setting_of_the_power_becomes_the_dry_one() {
    let mut level = Level::default();
    let mut fade_after = |minutes: std::ops::Range<i64>, rssi: f64, far_power: f64| {
        let fades = minutes.map(|minute| {
            let rssi = level.at_dry_power(at(60 * minute), Dbm(rssi), Dbm(far_power));
            level.observe(at(60 * minute), rssi, None);
            (level.baseline().unwrap() - rssi).0.round()
        });
        fades.last().unwrap()
    };
    assert_eq!(fade_after(0..60, -50.0, 5.0), 0.0);
    assert_eq!(fade_after(60..120, -50.0, 15.0), 10.0);
    assert_eq!(fade_after(120..180, -57.0, 15.0), 17.0);
    assert_eq!(fade_after(180..240, -50.0, 5.0), 0.0);
    assert_eq!(fade_after(240..2000, -44.0, 11.0), 0.0);
    assert_eq!(fade_after(2000..2001, -44.0, 15.0), 4.0);
}

#[test]
fn a_link_corrects_itself_and_by_half_its_neighbours_while_its_reading_is_fresh() {
    // Links 0 and 1 meet at site 0. Link 5 joins sites 2 and 3, and so does not touch link 0.
    let network = random_network(&mut fastrand::Rng::with_seed(3), 4, 1, 1.0);
    let budgets = equipment().budgets(&network).unwrap();
    let correction = |radar, since, link| {
        let mut level = Level::default();
        feed(&mut level, 0..60, -50.0, Some(0.0));
        feed(&mut level, 60..61, -64.0, radar);
        Evidence::of(&[(LinkIx::new(0), [level, Level::default()])].into(), &budgets, at(since))
            .correction(&network, &budgets, LinkIx::new(link), 300.0)
            .0
    };
    let km = |link: usize| network.links()[LinkIx::new(link)].line.length.km();
    assert_eq!(
        [correction(Some(4.0), 0, 0), correction(None, 0, 0), correction(None, 9999, 0)],
        [6.0, 14.0, 0.0]
    );
    assert!((correction(None, 0, 1) - 7.0 * (km(1) / km(0)).min(1.0)).abs() < 1e-9);
    assert_eq!(correction(None, 0, 5), 0.0);
}

/// Each link's column of a table with a row for each time.
fn columns(name: &str) -> Option<Vec<Vec<Option<f64>>>> {
    let mut table = csv::Reader::from_path(shared(&format!("measured-links/{name}.csv"))?).unwrap();
    let rows: Vec<_> = table.records().map(Result::unwrap).collect();
    Some(
        (1..rows[0].len())
            .map(|link| rows.iter().map(|row| row[link].parse().ok()).collect())
            .collect(),
    )
}

/// From raw levels, with the baseline learned as it goes, against the attenuation that the data
/// set's own baseline gives. Samples have radar rain, and no gap in that step or the one before.
#[test]
fn on_real_links_the_correction_predicts_the_next_step_within_two_decibels() {
    let [Some(total), Some(rain), Some(truth)] =
        ["total_loss_db", "radar_path_mm_h", "attenuation_db"].map(columns)
    else {
        return;
    };
    let mut links = csv::Reader::from_path(shared("measured-links/links.csv").unwrap()).unwrap();
    let (mut squares, mut count) = ([0.0; 2], 0);
    for (link, row) in links.records().map(Result::unwrap).enumerate() {
        let [km, k, alpha] = [7, 8, 9].map(|column| row[column].parse::<f64>().unwrap());
        let radar = |step: usize| rain[link][step].map(|rate| Db(k * rate.powf(alpha) * km));
        let mut level = Level::default();
        for step in 1..truth[link].len() {
            let before = at(300 * (step as i64 - 1));
            total[link][step - 1].map(|loss| level.observe(before, Dbm(-loss), radar(step - 1)));
            let is_sample = rain[link][step] > Some(0.1)
                && truth[link][step - 1].and(radar(step - 1)).is_some();
            let Some((measured, radar)) = truth[link][step].zip(radar(step)).filter(|_| is_sample)
            else {
                continue;
            };
            let residuals = level
                .last
                .filter(|last| last.0 == before)
                .map(|last| (LinkIx::new(0), (last.1, true)))
                .into_iter()
                .collect();
            let correction = Evidence { residuals, ..Evidence::default() }
                .residual(LinkIx::new(0), 300.0)
                .unwrap_or_default();
            squares[0] += (radar.0 - measured).powi(2);
            squares[1] += ((radar + correction).0.max(0.0) - measured).powi(2);
            count += 1;
        }
    }
    let [radar_alone, corrected] = squares.map(|sum| (sum / f64::from(count)).sqrt());
    println!("{count} samples: radar alone {radar_alone:.3} dB, corrected {corrected:.3} dB");
    assert!(count == 24_724 && corrected <= 2.0);
}

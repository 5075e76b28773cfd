//! What the sites say about their links, and which links therefore count as up.

mod states;

pub use states::{Hellos, Service, Steady};

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use crate::model::network::{LinkIx, Network, PerLink, PerSite, SiteIx};
use crate::model::units::Dbm;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Condition {
    Up,
    /// A radio points at the peer and does not hear it.
    Down,
    /// No radio points at the peer.
    Absent,
}

/// What one end last said about a link.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Word {
    pub time: Timestamp,
    pub condition: Condition,
    pub rssi: Option<Dbm>,
}

/// One link in a site's report.
#[derive(Clone, Copy, Debug)]
pub struct Sighting {
    pub link: LinkIx,
    pub up: bool,
    pub rssi: Option<Dbm>,
}

#[derive(Clone, Debug)]
pub struct Observations {
    /// For each link, from its first and its second end.
    words: PerLink<[Option<Word>; 2]>,
    last_report: PerSite<Option<Timestamp>>,
    /// How long a word counts as news.
    lifetime: SignedDuration,
}

impl Observations {
    pub fn new(network: &Network, lifetime: SignedDuration) -> Observations {
        Observations {
            words: network.per_link([None; 2]),
            last_report: network.per_site(None),
            lifetime,
        }
    }

    /// Takes in a report and returns the words that are worth keeping.
    ///
    /// Only a `complete` report says anything about the links that it leaves out.
    pub fn record(
        &mut self,
        network: &Network,
        site: SiteIx,
        sightings: &[Sighting],
        complete: bool,
        time: Timestamp,
    ) -> Vec<(LinkIx, Word)> {
        self.last_report[site] = Some(time);
        let mut news = Vec::new();
        if complete {
            let absent = Word { time, condition: Condition::Absent, rssi: None };
            for &link in network.links_at(site) {
                if sightings.iter().all(|seen| seen.link != link) {
                    let old = self.words[link][network.links()[link].side(site)].replace(absent);
                    news.extend(
                        old.is_none_or(|old| old.condition != Condition::Absent)
                            .then_some((link, absent)),
                    );
                }
            }
        }
        for seen in sightings {
            let condition = if seen.up { Condition::Up } else { Condition::Down };
            // Radios give sentinels such as -128 or 0 for "no signal".
            let rssi = seen.rssi.filter(|rssi| seen.up && rssi.0 > -120.0 && rssi.0 < 0.0);
            let word = Word { time, condition, rssi };
            self.restore(network, site, seen.link, word);
            news.push((seen.link, word));
        }
        news
    }

    pub fn restore(&mut self, network: &Network, site: SiteIx, link: LinkIx, word: Word) {
        self.words[link][network.links()[link].side(site)] = Some(word);
        self.last_report[site] = self.last_report[site].max(Some(word.time));
    }

    pub fn words(&self, link: LinkIx) -> [Option<Word>; 2] {
        self.words[link]
    }

    pub fn last_report(&self, site: SiteIx) -> Option<Timestamp> {
        self.last_report[site]
    }

    /// What each end has said, unless that has expired.
    pub fn fresh_words(&self, link: LinkIx, now: Timestamp) -> [Option<Word>; 2] {
        self.words[link].map(|word| word.filter(|word| !self.has_expired(word.time, now)))
    }

    fn has_expired(&self, time: Timestamp, now: Timestamp) -> bool {
        // A word from the future was given before the clock went back.
        now.duration_since(time).abs() > self.lifetime
    }

    fn fresh(&self, link: LinkIx, now: Timestamp) -> impl Iterator<Item = Word> {
        self.fresh_words(link, now).into_iter().flatten()
    }

    /// Whether a site has reported, but not lately.
    pub fn is_silent(&self, site: SiteIx, now: Timestamp) -> bool {
        self.last_report[site].is_some_and(|time| self.has_expired(time, now))
    }

    /// A link is up if every end that spoke lately says so. Silence is not "down": without news
    /// the last word stands, and without any word there is no answer.
    pub fn is_up(&self, link: LinkIx, now: Timestamp) -> Option<bool> {
        let is_up = |word: &Word| word.condition == Condition::Up;
        let last =
            self.words[link].iter().flatten().max_by_key(|word| (word.time, !is_up(word)))?;
        Some(is_up(last) && self.fresh(link, now).all(|word| is_up(&word)))
    }

    /// Whether radios point along the link, working or not, if any report has said.
    pub fn stands(&self, link: LinkIx) -> Option<bool> {
        let mut words = self.words[link].iter().flatten().peekable();
        words.peek().is_some().then(|| words.all(|word| word.condition != Condition::Absent))
    }

    /// Whether a radio has lately said that it cannot hear its peer.
    pub fn has_failed(&self, link: LinkIx, now: Timestamp) -> bool {
        self.fresh(link, now).any(|word| word.condition == Condition::Down)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{at, random_network};

    /// A triangle, whose links 0 and 1 join site 0 to sites 1 and 2.
    fn triangle() -> (Network, Observations) {
        let network = random_network(&mut fastrand::Rng::with_seed(0), 3, 1, 1.0);
        let seen = Observations::new(&network, SignedDuration::from_secs(60));
        (network, seen)
    }

    fn first_link(up: bool, rssi: f64) -> [Sighting; 1] {
        [Sighting { link: 0.into(), up, rssi: Some(Dbm(rssi)) }]
    }

    #[test]
    fn either_end_can_call_a_link_down_until_its_word_is_old() {
        let (network, mut seen) = triangle();
        seen.record(&network, 0.into(), &first_link(false, -128.0), false, at(0));
        seen.record(&network, 1.into(), &first_link(true, -50.0), false, at(10));
        assert_eq!(seen.is_up(0.into(), at(20)), Some(false));
        assert!(seen.has_failed(0.into(), at(20)));
        assert_eq!(seen.is_up(0.into(), at(65)), Some(true));
        assert_eq!(seen.is_up(0.into(), at(9999)), Some(true), "silence is not down");
    }

    #[test]
    fn only_a_complete_report_speaks_of_the_links_that_it_leaves_out() {
        let (network, mut seen) = triangle();
        seen.record(&network, 0.into(), &first_link(true, -50.0), false, at(0));
        assert_eq!(seen.is_up(1.into(), at(0)), None);
        seen.record(&network, 0.into(), &first_link(true, -50.0), true, at(1));
        assert_eq!(seen.is_up(1.into(), at(1)), Some(false));
        assert!(!seen.has_failed(1.into(), at(1)));
    }

    #[test]
    fn a_sentinel_is_not_a_signal_level() {
        let (network, mut seen) = triangle();
        for (reported, kept) in [(-128.0, None), (0.0, None), (-48.5, Some(Dbm(-48.5)))] {
            seen.record(&network, 0.into(), &first_link(true, reported), false, at(0));
            assert_eq!(seen.words(0.into())[0].unwrap().rssi, kept);
        }
    }
}

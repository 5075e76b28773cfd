//! The channels that a kind of radio may use.

use serde::Deserialize;

const MAX_COUNT: u32 = 256;

/// The links file takes no higher number either.
const MAX_NUMBER: u32 = 1024;

/// In ascending order. No two of them overlap.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(try_from = "AsWritten")]
pub struct Channels(Vec<u32>);

#[derive(Deserialize)]
#[serde(untagged, expecting = "channels must be a count such as 4, or a list such as [1, 6, 11]")]
enum AsWritten {
    Count(u32),
    List(Vec<u32>),
}

impl TryFrom<AsWritten> for Channels {
    type Error = String;

    fn try_from(written: AsWritten) -> Result<Channels, String> {
        match written {
            AsWritten::Count(count @ 1..=MAX_COUNT) => Ok(Channels::first(count)),
            AsWritten::Count(count) => {
                Err(format!("channels is {count}; it must be from 1 to {MAX_COUNT}"))
            }
            AsWritten::List(list)
                if !list.is_empty() && list.iter().all(|it| (1..=MAX_NUMBER).contains(it)) =>
            {
                Ok(Channels::of(list))
            }
            AsWritten::List(_) => {
                Err(format!("channels must list at least one number from 1 to {MAX_NUMBER}"))
            }
        }
    }
}

impl Channels {
    /// Those from 1 to `count`.
    pub fn first(count: u32) -> Channels {
        Channels::of(1..=count)
    }

    pub fn of(numbers: impl IntoIterator<Item = u32>) -> Channels {
        let mut numbers: Vec<u32> = numbers.into_iter().collect();
        numbers.sort_unstable();
        numbers.dedup();
        Channels(numbers)
    }

    pub fn shared_with<'a>(&'a self, other: &'a Channels) -> impl Iterator<Item = u32> + 'a {
        self.0.iter().copied().filter(|channel| other.0.binary_search(channel).is_ok())
    }
}

//! The links file that a survey writes.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::columns::{A, B, CLEARANCE, DISTANCE, FRESNEL_SHARE};
use super::formula::escape;
use crate::design::terrain::{Clearance, Pair};
use crate::model::network::Network;

pub struct SurveyedLinks<'a>(&'a Path);

fn header() -> [&'static str; 5] {
    [A, B, DISTANCE, CLEARANCE, FRESNEL_SHARE].each_ref().map(|column| column.name())
}

impl<'a> SurveyedLinks<'a> {
    /// Refuses to replace anything but an earlier survey, because an operator's own links file
    /// holds what no survey can find again.
    pub fn at(path: &'a Path) -> Result<SurveyedLinks<'a>> {
        if path.is_file() {
            let first_line = header().join(",") + "\n";
            let mut start = Vec::new();
            let read = File::open(path)
                .and_then(|file| file.take(first_line.len() as u64).read_to_end(&mut start));
            read.with_context(|| format!("cannot read {}", path.display()))?;
            ensure!(
                start.is_empty() || start == first_line.as_bytes(),
                "{} is already there, and is not as a survey wrote it; move it, or name another file",
                path.display()
            );
        }
        Ok(SurveyedLinks(path))
    }

    pub fn write<'p>(
        self,
        network: &Network,
        pairs: impl Iterator<Item = (&'p Pair, &'p Clearance)>,
    ) -> Result<()> {
        let write = || -> Result<()> {
            let mut csv = csv::Writer::from_path(self.0)?;
            csv.write_record(header())?;
            for (pair, clearance) in pairs {
                let [a, b] = pair.ends.map(|site| escape(network.id(site)));
                csv.serialize((
                    a,
                    b,
                    pair.distance_km,
                    clearance.clearance_m,
                    clearance.fresnel_share,
                ))?;
            }
            Ok(csv.flush()?)
        };
        write().with_context(|| format!("cannot write {}", self.0.display()))
    }
}

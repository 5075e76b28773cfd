//! Reads whole columns from one device, in as few requests as its version of SNMP allows.

use anyhow::{Result, anyhow, ensure};
use async_snmp::{Client, Error, ErrorKind, ErrorStatus, Oid, UdpHandle, Value, VarBind, Version};

/// An answer with this many values still fits into one Ethernet frame.
const VALUES_A_REQUEST: usize = 40;

/// The most rows that a table of radios may have. It ends the walk of a device that never stops.
pub const MAX_ROWS: usize = 1024;

/// The values under one OID, each with the rest of its own OID as its index.
pub type Cells = Vec<(Vec<u32>, Value)>;

pub struct Session {
    client: Client<UdpHandle>,
    version: Version,
}

#[derive(Debug)]
pub struct NoAnswer;

impl std::error::Error for NoAnswer {}

impl std::fmt::Display for NoAnswer {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("no answer; a device is also silent if SNMP is off, or the community or the passwords are wrong")
    }
}

pub fn explain(error: Box<Error>) -> anyhow::Error {
    match error.exchange_source().kind() {
        ErrorKind::Timeout => NoAnswer.into(),
        ErrorKind::Auth | ErrorKind::Report => {
            anyhow!(
                "it refuses the login; check the user, the passwords and the protocols ({error})"
            )
        }
        _ => anyhow!("{error}"),
    }
}

impl Session {
    pub fn new(client: Client<UdpHandle>, version: Version) -> Session {
        Session { client, version }
    }

    /// What follows each OID, or `None` at the end of all that the device has.
    async fn next(&self, oids: &[Oid]) -> Result<Vec<Option<VarBind>>> {
        let mut asked: Vec<usize> = (0..oids.len()).collect();
        let mut answers = vec![None; oids.len()];
        while !asked.is_empty() {
            let request: Vec<Oid> = asked.iter().map(|&at| oids[at].clone()).collect();
            let error = match self.client.get_next_many(&request).await {
                Ok(response) => {
                    for (&at, answer) in asked.iter().zip(response.varbinds) {
                        answers[at] = (answer.value != Value::EndOfMibView).then_some(answer);
                    }
                    break;
                }
                Err(error) => error,
            };
            // Version 1 fails the whole request if nothing follows one of its OIDs.
            match error.exchange_source() {
                Error::Snmp { status: ErrorStatus::NoSuchName, index, .. } => {
                    asked.remove((*index as usize).clamp(1, asked.len()) - 1);
                }
                _ => return Err(explain(error)),
            }
        }
        Ok(answers)
    }

    pub async fn first_after(&self, oid: &Oid) -> Result<Option<VarBind>> {
        Ok(self.next(std::slice::from_ref(oid)).await?.pop().flatten())
    }

    /// Up to `rows` values after each OID: first one for each, then a second for each, and so on.
    async fn next_rows(&self, oids: &[Oid], rows: usize) -> Result<Vec<Option<VarBind>>> {
        if self.version == Version::V1 {
            return self.next(oids).await;
        }
        let repetitions = rows.min(VALUES_A_REQUEST / oids.len()).max(1);
        let answers = self.client.get_bulk(oids, 0, repetitions as u32).await.map_err(explain)?;
        if answers.is_empty() {
            return self.next(oids).await;
        }
        let unless_end = |answer: VarBind| (answer.value != Value::EndOfMibView).then_some(answer);
        Ok(answers.into_iter().map(unless_end).collect())
    }

    /// Walks the columns side by side, each for at most `max_rows`. With the right `expected_rows`,
    /// a small table takes one request.
    pub async fn columns(
        &self,
        columns: &[&Oid],
        expected_rows: usize,
        max_rows: usize,
    ) -> Result<Vec<Cells>> {
        let mut cells = vec![Cells::new(); columns.len()];
        let mut last: Vec<Oid> = columns.iter().copied().cloned().collect();
        let mut open: Vec<usize> = (0..columns.len()).collect();
        let mut rows = expected_rows + 1;
        while !open.is_empty() {
            let asked = open.clone();
            let request: Vec<Oid> = asked.iter().map(|&column| last[column].clone()).collect();
            let answers = self.next_rows(&request, rows).await?;
            for (&column, answer) in asked.iter().cycle().zip(answers) {
                let is_within = |answer: &VarBind| {
                    answer.oid.starts_with(columns[column]) && cells[column].len() < max_rows
                };
                match answer.filter(is_within) {
                    Some(VarBind { oid, value }) if open.contains(&column) => {
                        ensure!(oid != last[column], "it gives {oid} again and again");
                        cells[column].push((oid.arcs()[columns[column].len()..].into(), value));
                        last[column] = oid;
                    }
                    _ => open.retain(|&other| other != column),
                }
            }
            rows = VALUES_A_REQUEST;
        }
        Ok(cells)
    }

    pub async fn column(&self, column: &Oid, max_rows: usize) -> Result<Cells> {
        Ok(self.columns(&[column], max_rows.min(8), max_rows).await?.concat())
    }
}

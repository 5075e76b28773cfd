//! What waits for the database: records to store, and the requests whose replies depend on them.

use jiff::Timestamp;

use super::protocol::Report;
use super::records::Batch;
use super::{Action, CommitFailure, Event, Refusal, Reply, RequestId};

#[derive(Clone, Default)]
pub struct Journal {
    batch: Batch,
    unlogged: Vec<Event>,
    /// Reports that take effect once they are stored.
    reports: Vec<(RequestId, Report)>,
    /// Replies to requests that have taken effect, to be given after the next commit.
    replies: Vec<(RequestId, Reply)>,
    database_error: Option<String>,
}

impl Journal {
    pub fn batch(&mut self) -> &mut Batch {
        &mut self.batch
    }

    pub fn record_events(&mut self, time: Timestamp, events: impl IntoIterator<Item = Event>) {
        for event in events {
            self.unlogged.push(event.clone());
            self.batch.events.push((time, event));
        }
    }

    pub fn take_log(&mut self) -> impl Iterator<Item = Action> {
        self.unlogged.drain(..).map(Action::Log)
    }

    pub fn queue_report(&mut self, id: RequestId, report: Report) {
        self.reports.push((id, report));
    }

    pub fn has_queued_reports(&self) -> bool {
        !self.reports.is_empty()
    }

    pub fn reply_after_commit(&mut self, id: RequestId, reply: Reply) {
        self.replies.push((id, reply));
    }

    /// Whether a reply or a push has to wait for a commit.
    pub fn needs_commit(&self) -> bool {
        self.batch.is_urgent() || !self.replies.is_empty()
    }

    pub fn is_empty(&self) -> bool {
        self.batch.is_empty() && self.replies.is_empty()
    }

    pub fn begin_commit(&mut self) -> Action {
        Action::Commit(Box::new(std::mem::take(&mut self.batch)))
    }

    /// Returns the reports that are now stored.
    pub fn commit_succeeded(&mut self, time: Timestamp) -> Vec<(RequestId, Report)> {
        let recovery = self.database_error.take().map(|cause| Event::DatabaseRecovered { cause });
        self.record_events(time, recovery);
        std::mem::take(&mut self.reports)
    }

    /// Keeps the records for the next try, and refuses the reports that were to be stored.
    pub fn commit_failed(&mut self, failure: CommitFailure) -> impl Iterator<Item = Action> {
        self.batch = failure.batch;
        self.batch.shed();
        self.database_error = Some(failure.cause);
        self.reports.drain(..).map(|(id, _)| Action::Reply(id, Err(cannot_store())))
    }

    pub fn take_replies(&mut self) -> impl Iterator<Item = Action> {
        self.replies.drain(..).map(|(id, reply)| Action::Reply(id, Ok(reply)))
    }

    /// Why the database cannot be written, while that lasts.
    pub fn database_error(&self) -> Option<&str> {
        self.database_error.as_deref()
    }
}

pub fn cannot_store() -> Refusal {
    Refusal::Unavailable("the database cannot be written; see the status".into())
}

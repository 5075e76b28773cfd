//! The closed loop: a field and a core node that talk over the very links which they change.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use jiff::Timestamp;

use super::core_node::{CoreNode, Output};
use super::field::{Field, FieldSettings};
use super::traffic::Traffic;
use crate::control::protocol::{AgentStatus, Receipt, Report};
use crate::control::{
    Change, Delivery, Input, ManagedNetwork, Message, Now, Refusal, Reply, Request, RequestId,
};
use crate::model::network::SiteIx;

/// The clock moves on by this much in each step. A driver and the planner each take one step.
pub const STEP: Duration = Duration::from_secs(1);

/// How long either side waits for an answer.
const TIMEOUT: Duration = Duration::from_secs(5);

/// Part of one exchange between the core node and a site.
#[derive(Clone)]
struct Packet {
    exchange: RequestId,
    site: SiteIx,
    content: Content,
}

#[derive(Clone)]
enum Content {
    Report(Report),
    Receipt(Result<Receipt, String>),
    Message(Message),
    Answer(Result<Option<AgentStatus>, String>),
}

/// Who waits for the answer of an exchange.
enum Caller {
    Agent(SiteIx),
    Controller(Message),
}

pub struct Simulation {
    pub field: Field,
    pub core: CoreNode,
    traffic: Traffic<Packet>,
    now: Now,
    last_id: RequestId,
    /// The exchanges that have no answer yet, and when their callers give up.
    callers: BTreeMap<RequestId, (Caller, Duration)>,
    /// The exchange and the site of each report that the controller has yet to reply to.
    reports: BTreeMap<RequestId, (RequestId, SiteIx)>,
}

impl Simulation {
    /// `world` is the network as it really is, and `files` is what the controller is told.
    pub fn new(
        world: Arc<ManagedNetwork>,
        files: Arc<ManagedNetwork>,
        settings: FieldSettings,
        start: Timestamp,
        seed: u64,
    ) -> Result<Simulation> {
        let now = Now { time: start, uptime: Duration::ZERO };
        Ok(Simulation {
            field: Field::new(world, settings, seed, now)?,
            core: CoreNode::new(files, now)?,
            traffic: Traffic::new(!seed),
            now,
            last_id: 0,
            callers: BTreeMap::new(),
            reports: BTreeMap::new(),
        })
    }

    pub fn now(&self) -> Now {
        self.now
    }

    pub fn step(&mut self) {
        self.now = Now { time: self.now.time + STEP, uptime: self.now.uptime + STEP };
        self.time_out_callers();
        for (site, report) in self.field.advance(self.now) {
            self.call(Caller::Agent(site), site, Content::Report(report));
        }
        self.deliver_packets();
        self.core.finish_planning(self.now);
        self.core.feed(Input::Tick, self.now);
        self.send_outputs();
        self.deliver_packets();
    }

    /// A request from an operator or a radar source, who reach the core node without the mesh.
    pub fn request(&mut self, change: Change) -> Result<Reply, Refusal> {
        let id = self.next_id();
        self.core.request(id, Request::Change(change), self.now);
        let reply = self.send_outputs();
        reply.unwrap_or(Err(Refusal::Unavailable("the controller is not running".into())))
    }

    fn next_id(&mut self) -> RequestId {
        self.last_id += 1;
        self.last_id
    }

    fn call(&mut self, caller: Caller, site: SiteIx, content: Content) {
        let exchange = self.next_id();
        self.callers.insert(exchange, (caller, self.now.uptime + TIMEOUT));
        self.send(Packet { exchange, site, content });
    }

    /// A packet needs a path both when it leaves and when it arrives.
    fn send(&mut self, packet: Packet) {
        if self.field.is_in_contact(packet.site) {
            self.traffic.send(packet, self.now.uptime);
        }
    }

    /// Returns the reply to a change, if there is one among them.
    fn send_outputs(&mut self) -> Option<Result<Reply, Refusal>> {
        let mut reply_to_change = None;
        for output in self.core.take_outputs() {
            match output {
                Output::Reply(id, reply) => match self.reports.remove(&id) {
                    Some((exchange, site)) => {
                        self.send(Packet { exchange, site, content: receipt(reply) })
                    }
                    None => reply_to_change = Some(reply),
                },
                Output::Send(message) => {
                    let content = Content::Message(message.clone());
                    match self.field.radios().network().find(&message.site) {
                        Some(site) => self.call(Caller::Controller(message), site, content),
                        None => {
                            self.answer_controller(message, Err("there is no such host".into()))
                        }
                    }
                }
            }
        }
        reply_to_change
    }

    fn deliver_packets(&mut self) {
        while let Some(packet) = self.traffic.receive(self.now.uptime) {
            if self.field.is_in_contact(packet.site) {
                self.deliver(packet);
            }
        }
    }

    fn deliver(&mut self, Packet { exchange, site, content }: Packet) {
        match content {
            Content::Report(report) if self.core.controller().is_some() => {
                let id = self.next_id();
                self.reports.insert(id, (exchange, site));
                self.core.request(id, Request::Report(report), self.now);
            }
            Content::Report(_) => {}
            Content::Message(message) => {
                let content = Content::Answer(self.call_agent(site, message));
                self.send(Packet { exchange, site, content });
            }
            Content::Receipt(receipt) => {
                if self.callers.remove(&exchange).is_some() {
                    self.field.answer_report(site, receipt);
                }
            }
            Content::Answer(answer) => {
                if let Some((Caller::Controller(message), _)) = self.callers.remove(&exchange) {
                    self.answer_controller(message, answer);
                }
            }
        }
    }

    fn call_agent(
        &mut self,
        site: SiteIx,
        message: Message,
    ) -> Result<Option<AgentStatus>, String> {
        let Some(push) = message.push else {
            self.field.hello(site);
            return Ok(None);
        };
        self.field.push(site, push).transpose().map_err(|refusal| refusal.to_string())
    }

    fn answer_controller(&mut self, message: Message, answer: Result<Option<AgentStatus>, String>) {
        self.core.feed(Input::Delivered(Box::new(Delivery { message, answer })), self.now);
    }

    fn time_out_callers(&mut self) {
        // Every caller waits equally long, so they give up in the order in which they called.
        while let Some(first) =
            self.callers.first_entry().filter(|first| first.get().1 <= self.now.uptime)
        {
            match first.remove().0 {
                Caller::Agent(site) => self.field.answer_report(site, Err("timed out".into())),
                Caller::Controller(message) => {
                    self.answer_controller(message, Err("timed out".into()))
                }
            }
        }
    }
}

fn receipt(reply: Result<Reply, Refusal>) -> Content {
    Content::Receipt(match reply {
        Ok(Reply::Receipt(receipt)) => Ok(receipt),
        Ok(Reply::Done(_)) => Err("the answer is no receipt".into()),
        Err(refusal) => Err(refusal.to_string()),
    })
}

/// Mishaps. A program that crashes forgets the answers that it was waiting for.
#[cfg(test)]
impl Simulation {
    pub fn set_hazards(&mut self, hazards: super::traffic::Hazards) {
        self.traffic.hazards = hazards;
    }

    pub fn crash_controller(&mut self) {
        self.core.crash();
        self.reports.clear();
        self.callers.retain(|_, (caller, _)| matches!(caller, Caller::Agent(_)));
    }

    pub fn crash_agent(&mut self, site: SiteIx) {
        self.field.crash_agent(site);
        self.callers.retain(|_, (caller, _)| !matches!(caller, Caller::Agent(own) if *own == site));
    }
}

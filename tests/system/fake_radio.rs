//! A radio that answers SNMP v2c with whatever values a test gives it. It shares no code with the
//! library that the controller uses.

use std::collections::BTreeMap;
use std::net::UdpSocket;
use std::ops::Bound::{Excluded, Unbounded};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

const INTEGER: u8 = 0x02;
const OCTETS: u8 = 0x04;
const OID: u8 = 0x06;
const SEQUENCE: u8 = 0x30;
const END_OF_MIB: u8 = 0x82;
const RESPONSE: u8 = 0xa2;
const GET_BULK: u8 = 0xa5;

/// Encoded values by OID.
type Values = BTreeMap<Vec<u32>, Vec<u8>>;

/// It stops answering when it is dropped.
pub struct FakeRadio {
    pub port: u16,
    values: Arc<Mutex<Values>>,
}

fn encode(tag: u8, content: &[u8]) -> Vec<u8> {
    [&[tag, 0x82][..], &(content.len() as u16).to_be_bytes(), content].concat()
}

/// The tag and the content of each item in a row of them.
fn items(mut bytes: &[u8]) -> Vec<(u8, &[u8])> {
    let mut items = Vec::new();
    while let [tag, first, rest @ ..] = bytes {
        let (digits, rest) = rest.split_at(first.saturating_sub(0x80).into());
        let length = if *first < 0x80 { usize::from(*first) } else { unsigned(digits) };
        items.push((*tag, &rest[..length]));
        bytes = &rest[length..];
    }
    items
}

fn unsigned(digits: &[u8]) -> usize {
    digits.iter().fold(0, |sum, &digit| sum * 256 + usize::from(digit))
}

/// An OID is kept with its first two numbers in one, as BER has it.
fn decode_oid(bytes: &[u8]) -> Vec<u32> {
    let number =
        |digits: &[u8]| digits.iter().fold(0, |sum, digit| sum * 128 + u32::from(digit & 0x7f));
    bytes.split_inclusive(|digit| *digit < 0x80).map(number).collect()
}

fn encode_oid(oid: &[u32]) -> Vec<u8> {
    let digits = |&number: &u32| {
        let leading = (1..5).rev().map(move |place| number >> (7 * place)).filter(|&high| high > 0);
        leading.map(|high| high as u8 | 0x80).chain([number as u8 & 0x7f])
    };
    encode(OID, &oid.iter().flat_map(digits).collect::<Vec<u8>>())
}

fn answer(request: &[u8], community: &str, values: &Values) -> Option<Vec<u8>> {
    let [(_, version), (_, given), (kind, pdu)] = items(items(request)[0].1)[..] else {
        return None;
    };
    let [(_, id), _, (_, repetitions), (_, list)] = items(pdu)[..] else { return None };
    let mut oids: Vec<Vec<u32>> =
        items(list).iter().map(|(_, pair)| decode_oid(items(pair)[0].1)).collect();
    let mut list = Vec::new();
    for _ in 0..if kind == GET_BULK { unsigned(repetitions) } else { 1 } {
        for oid in &mut oids {
            let next = values.range((Excluded(oid.clone()), Unbounded)).next();
            let value = next.map_or(vec![END_OF_MIB, 0], |(_, value)| value.clone());
            *oid = next.map_or(oid.clone(), |(next, _)| next.clone());
            list.extend(encode(SEQUENCE, &[encode_oid(oid), value].concat()));
        }
    }
    let no_error = encode(INTEGER, &[0]);
    let pdu = [encode(INTEGER, id), no_error.clone(), no_error, encode(SEQUENCE, &list)].concat();
    let message =
        [encode(INTEGER, version), encode(OCTETS, given), encode(RESPONSE, &pdu)].concat();
    (given == community.as_bytes()).then(|| encode(SEQUENCE, &message))
}

fn serve(socket: &UdpSocket, community: &str, values: &Weak<Mutex<Values>>) {
    let mut request = [0; 1500];
    socket.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    loop {
        let received = socket.recv_from(&mut request);
        let Some(values) = values.upgrade() else { return };
        if let Ok((length, from)) = received
            && let Some(answer) = answer(&request[..length], community, &values.lock().unwrap())
        {
            // There may be no route back at this moment.
            let _ = socket.send_to(&answer, from);
        }
    }
}

impl FakeRadio {
    pub fn on(socket: UdpSocket, community: &'static str) -> FakeRadio {
        let radio = FakeRadio { port: socket.local_addr().unwrap().port(), values: Arc::default() };
        let values = Arc::downgrade(&radio.values);
        std::thread::spawn(move || serve(&socket, community, &values));
        radio
    }

    pub fn local(community: &'static str) -> FakeRadio {
        FakeRadio::on(UdpSocket::bind("127.0.0.1:0").unwrap(), community)
    }

    /// `oid` follows 1.3.6.1.4.1.
    fn set(&self, oid: &str, value: Vec<u8>) {
        let numbers = oid.split('.').map(|number| number.parse().unwrap());
        self.values
            .lock()
            .unwrap()
            .insert([43, 6, 1, 4, 1].into_iter().chain(numbers).collect(), value);
    }

    pub fn set_number(&self, oid: &str, number: i16) {
        let bytes = number.to_be_bytes();
        self.set(oid, encode(INTEGER, &bytes[usize::from(i8::try_from(number).is_ok())..]));
    }

    pub fn set_text(&self, oid: &str, text: &str) {
        self.set(oid, encode(OCTETS, text.as_bytes()));
    }

    /// Shows a link as a Siklu radio does. With no level, the link is down.
    pub fn show_link(&self, rx_dbm: Option<f64>, tx_dbm: f64) {
        self.set_number("31926.2.1.1.17.1", if rx_dbm.is_some() { 1 } else { 2 });
        self.set_number("31926.2.1.1.19.1", rx_dbm.unwrap_or(-128.0).round() as i16);
        self.set_number("31926.2.1.1.42.1", tx_dbm.round() as i16);
    }
}

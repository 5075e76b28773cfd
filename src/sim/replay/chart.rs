use jiff::Timestamp;
pub struct Chart {
    pub title: &'static str,
    pub meaning: &'static str,
    pub points: Vec<(Timestamp, Vec<f64>)>,
}
pub fn page(_: &str, _: impl Iterator<Item = (super::Table, Vec<Chart>)>) -> String {
    String::new()
}

use super::*;
use crate::control::Event;
use crate::control::protocol::{LinkReport, Phase};
use crate::control::records::{
    Batch, MapRecord, PushRecord, ReportRecord, Row, Signal, SignalRecord,
};
use crate::testing::at;

async fn with_events(count: i64) -> (tempfile::TempDir, Store) {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(&folder.path().join("new/history.db")).await.unwrap();
    let mut batch = Batch::default();
    for second in 0..count {
        let site = ["007", "'; DROP TABLE events; --"][second as usize % 2];
        batch.events.push((
            at(second),
            Event::DriverFailed { site: site.into(), cause: second.to_string() },
        ));
    }
    store.commit(&batch).await.unwrap();
    (folder, store)
}

async fn numbers(store: &Store, mut filter: Filter) -> Vec<i64> {
    let mut numbers = Vec::new();
    loop {
        let page = store.history(Log::Events, &filter).await.unwrap();
        numbers.extend(
            page.items.iter().map(|item| item["message"].as_str().unwrap().parse::<i64>().unwrap()),
        );
        match page.next {
            Some(next) => filter.before = Some(next),
            None => return numbers,
        }
    }
}

#[tokio::test]
async fn pages_give_each_matching_row_once_newest_first() {
    let (_folder, store) = with_events(9).await;
    let all = Filter { limit: 3, ..Filter::default() };
    assert_eq!(numbers(&store, all.clone()).await, (0..9).rev().collect::<Vec<_>>());
    let some = Filter { since: Some(at(2)), until: Some(at(7)), site: Some("007".into()), ..all };
    assert_eq!(numbers(&store, some).await, [6, 4, 2]);
}

#[tokio::test]
async fn a_sites_reports_are_paged_across_the_blocks_of_their_index() {
    let (_folder, store) = with_events(0).await;
    let report = |id: i64| Row {
        time: at(id),
        site: (id % 1000).to_string(),
        body: ReportRecord { links: Vec::new(), complete: false },
    };
    let batch = Batch { reports: (1..10_000).map(report).collect(), ..Batch::default() };
    store.commit(&batch).await.unwrap();
    let mut filter = Filter { limit: 3, site: Some("96".into()), ..Filter::default() };
    let mut ids = Vec::new();
    for _ in 0..4 {
        let page = store.history(Log::Reports, &filter).await.unwrap();
        ids.extend(page.items.iter().map(|item| item["id"].as_i64().unwrap()));
        filter.before = page.next;
    }
    assert_eq!(ids, (0..10).rev().map(|thousands| 1000 * thousands + 96).collect::<Vec<_>>());
}

#[tokio::test]
async fn pruning_keeps_what_is_recent_and_always_the_latest() {
    let (_folder, store) = with_events(6).await;
    let all = Filter { limit: 10, ..Filter::default() };
    let (mut pruner, keep) =
        (Pruner::new(store.clone()), Retention { days: 1, rows: 10, log_mb: 1 });
    pruner.prune(at(86_404), keep).await.unwrap();
    assert_eq!(numbers(&store, all.clone()).await, [5, 4]);
    pruner.prune(at(86_500), keep).await.unwrap();
    assert_eq!(numbers(&store, all).await, [5]);
}

#[tokio::test]
async fn a_database_in_use_or_from_a_newer_version_is_refused() {
    let (folder, store) = with_events(0).await;
    let path = folder.path().join("new/history.db");
    let refusal = async || format!("{:#}", Store::open(&path).await.err().unwrap());
    assert!(refusal().await.contains("another stormvane"));

    let future = "INSERT INTO _sqlx_migrations (version, description, success, checksum, execution_time) VALUES (9999, '', 1, x'', 0)";
    sqlx::query(future).execute(&store.writer).await.unwrap();
    store.close().await;
    drop(store);
    assert!(refusal().await.contains("newer version"));
}

/// Every 20 minutes a map, a signal level, and a row in each log.
#[tokio::test]
async fn over_ninety_days_the_size_levels_off_and_old_history_is_thinned() {
    let (_folder, store) = with_events(0).await;
    let map = crate::weather::radar::decode(
        b"ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n1 2\n",
        &{
            let hints = crate::weather::radar::Hints {
                projection: Some("EPSG:4326".into()),
                unit: Some("mm/h".into()),
                made: Some(at(0)),
                ..Default::default()
            };
            crate::weather::radar::Options { hints, ..Default::default() }
        },
    )
    .unwrap();
    sqlx::query("PRAGMA synchronous = OFF").execute(&store.writer).await.unwrap();
    let count = async |query: &'static str| -> i64 {
        sqlx::query_scalar(query).fetch_one(&store.readers).await.unwrap()
    };
    let (mut pages, ends) = (Vec::new(), ["a", "b"].map(String::from));
    let (mut pruner, keep) =
        (Pruner::new(store.clone()), Retention { days: 30, rows: 500, log_mb: 500 });
    for day in 0..90 {
        let mut batch = Batch::default();
        for time in (0..72).map(|step| at(86_400 * day + 1200 * step)) {
            let map = crate::weather::radar::RainMap { time, ..map.clone() }.into();
            batch.maps.push(MapRecord { received: time, source: "test".into(), map });
            let (site, text) = (String::from("a"), "x".repeat(200));
            let report = ReportRecord {
                links: vec![LinkReport { peer: text.clone(), ..LinkReport::default() }],
                complete: true,
            };
            let push = PushRecord {
                generation: 1,
                phase: Phase::Keep,
                links: Vec::new(),
                costs: Vec::new(),
                error: Some(text.clone()),
            };
            batch.reports.push(Row { time, site: site.clone(), body: report });
            batch.pushes.push(Row { time, site: site.clone(), body: push });
            batch.events.push((time, Event::DriverFailed { site, cause: text }));
            let signal = Signal { time, measured_dbm: None, expected_dbm: Default::default() };
            batch.signals.push(SignalRecord {
                link: crate::model::network::LinkKey::new(ends.clone(), None),
                signal,
                hourly: time.as_second() % 3600 == 0,
            });
        }
        store.commit(&batch).await.unwrap();
        pruner.prune(at(86_400 * (day + 1)), keep).await.unwrap();
        pages.push(count("PRAGMA page_count").await);
        if day % 30 == 29 {
            // For the docs. No row matches, so the query reads the whole log.
            let (began, filter) = (
                std::time::Instant::now(),
                Filter { limit: 1, kind: Some("none".into()), ..Filter::default() },
            );
            assert!(store.history(Log::Events, &filter).await.unwrap().items.is_empty());
            let (took, status) =
                (began.elapsed(), std::fs::read_to_string("/proc/self/status").unwrap_or_default());
            let memory = status.lines().find(|line| line.starts_with("VmRSS")).unwrap_or_default();
            println!(
                "day {}: {} pages, the slowest query {took:.1?}, {memory}",
                day + 1,
                pages[day as usize]
            );
        }
    }
    assert!(pages[89] * 100 <= pages[59] * 101, "{pages:?}");
    let thinned = 28 * 24 + 2 * 72;
    assert_eq!(
        [
            count("SELECT count(*) FROM maps").await,
            count("SELECT count(*) FROM signals").await,
            count("SELECT count(*) FROM reports").await
        ],
        [thinned, thinned, 500]
    );
}

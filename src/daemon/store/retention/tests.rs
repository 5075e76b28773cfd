use std::time::Instant;

use super::*;
use crate::testing::at;

const MB: i64 = 1 << 20;
const ONE_MB: Retention = Retention { days: 0, rows: u32::MAX, log_mb: 1 };

async fn new_pruner() -> (tempfile::TempDir, Pruner) {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(&folder.path().join("history.db")).await.unwrap();
    sqlx::query("PRAGMA synchronous = OFF").execute(&store.writer).await.unwrap();
    (folder, Pruner::new(store))
}

/// Adds `count` rows of `bytes` each. Their text has two bytes to a character.
async fn add(pruner: &Pruner, table: Table, count: i64, bytes: i64, time: Timestamp) {
    let insert = format!(
        "WITH RECURSIVE numbers(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < ?) \
         INSERT INTO {} (time, site, body) SELECT ?, 'ab', ? FROM numbers",
        table.name
    );
    let body = "é".repeat(bytes as usize / 2 - 1);
    let query =
        sqlx::query(AssertSqlSafe(insert)).bind(count).bind(time.as_millisecond()).bind(body);
    query.execute(&pruner.store.writer).await.unwrap();
}

async fn ids(pruner: &Pruner, table: Table) -> Vec<i64> {
    let select = AssertSqlSafe(format!("SELECT id FROM {} ORDER BY id", table.name));
    sqlx::query_scalar(select).fetch_all(&pruner.store.readers).await.unwrap()
}

#[tokio::test]
async fn each_log_keeps_exactly_the_newest_rows_that_fit_as_it_grows() {
    let (_folder, mut pruner) = new_pruner().await;
    let mut sizes = Vec::new();
    // The rows stay within a block, fill it, span several, and replace the whole log.
    for (count, bytes) in [(10, 100), (989, 100), (3500, 200), (1, MB / 2), (7, 300), (6000, 256)] {
        for table in [REPORTS, PUSHES, EVENTS] {
            add(&pruner, table, count, bytes, at(0)).await;
        }
        sizes.extend((0..count).map(|_| bytes));
        pruner.prune(at(0), ONE_MB).await.unwrap();

        let totals = sizes.iter().rev().scan(0, |total, bytes| {
            *total += bytes;
            Some(*total)
        });
        let fitting = totals.take_while(|&total| total <= MB).count();
        let expected: Vec<i64> = (1..=sizes.len() as i64).skip(sizes.len() - fitting).collect();
        for table in [REPORTS, PUSHES, EVENTS] {
            assert!(ids(&pruner, table).await == expected, "{} after {count} rows", table.name);
        }
    }
    assert_eq!(ids(&pruner, EVENTS).await.len(), 4096);
}

#[tokio::test]
async fn the_latest_row_stays_even_if_it_alone_is_too_large() {
    let (_folder, mut pruner) = new_pruner().await;
    add(&pruner, REPORTS, 3, 2 * MB, at(0)).await;
    pruner.prune(at(0), Retention { log_mb: 0, ..ONE_MB }).await.unwrap();
    assert_eq!(ids(&pruner, REPORTS).await, [1, 2, 3], "0 means no limit");
    pruner.prune(at(0), ONE_MB).await.unwrap();
    assert_eq!(ids(&pruner, REPORTS).await, [3]);
}

#[tokio::test]
async fn rows_that_were_deleted_for_their_age_no_longer_count() {
    let (_folder, mut pruner) = new_pruner().await;
    // The clock was wrong for a while, so the oldest times are in the middle of the log.
    let now = at(10 * 86_400);
    for (bytes, time) in [(100, now), (400, at(0)), (100, now)] {
        add(&pruner, EVENTS, 1500, bytes, time).await;
    }
    pruner.prune(now, ONE_MB).await.unwrap();
    add(&pruner, EVENTS, 1500, 400, now).await;
    pruner.prune(now, Retention { days: 1, ..ONE_MB }).await.unwrap();
    assert_eq!(ids(&pruner, EVENTS).await, Vec::from_iter((1..=1500).chain(3001..=6000)));
}

#[tokio::test]
async fn only_the_first_run_measures_the_whole_log() {
    let (_folder, mut pruner) = new_pruner().await;
    add(&pruner, REPORTS, 3500, 100, at(0)).await;
    pruner.prune(at(0), ONE_MB).await.unwrap();
    // The controller never changes a row, so only a new scan could notice this.
    let enlarge = sqlx::query("UPDATE reports SET body = hex(zeroblob(1000000)) WHERE id = 1500");
    enlarge.execute(&pruner.store.writer).await.unwrap();
    pruner.prune(at(0), ONE_MB).await.unwrap();
    assert_eq!(ids(&pruner, REPORTS).await.len(), 3500);
    Pruner::new(pruner.store.clone()).prune(at(0), ONE_MB).await.unwrap();
    assert_eq!(ids(&pruner, REPORTS).await.len(), 2000);
}

#[test]
fn large_rows_are_deleted_a_few_at_a_time() {
    let rows = [(1, 9 * MB), (2, MB), (3, 3 * MB), (4, 1), (5, 1)];
    assert_eq!(split_by_size(&rows), [vec![1], vec![2, 3], vec![4, 5]]);
}

#[tokio::test]
#[ignore = "writes 500 MB, to measure the figures in docs/operations.md"]
async fn how_long_pruning_a_million_reports_takes() {
    let (_folder, mut pruner) = new_pruner().await;
    let keep = Retention { days: 30, rows: 1_000_000, log_mb: 500 };
    for (new_rows, run) in [(1_000_000, "the first run"), (6_000, "a later run")] {
        add(&pruner, REPORTS, new_rows, 530, at(0)).await;
        let began = Instant::now();
        pruner.prune(at(0), keep).await.unwrap();
        println!("{run}, after {new_rows} new reports: {:.0?}", began.elapsed());
    }
    assert_eq!(ids(&pruner, REPORTS).await.len() as i64, 500 * MB / 530);
}

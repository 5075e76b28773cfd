use serde_json::json;

use super::*;
use crate::testing::at;

async fn with_events(count: i64) -> (tempfile::TempDir, Store) {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(&folder.path().join("new/history.db")).await.unwrap();
    let mut batch = Batch::default();
    for second in 0..count {
        let site = ["007", "'; DROP TABLE events; --"][second as usize % 2];
        batch.log(Log::Events, at(second), Some(site), json!({ "number": second }));
    }
    store.commit(&batch).await.unwrap();
    (folder, store)
}

async fn numbers(store: &Store, mut filter: Filter) -> Vec<i64> {
    let mut numbers = Vec::new();
    loop {
        let page = store.history(Log::Events, &filter).await.unwrap();
        numbers.extend(page.items.iter().map(|item| item["number"].as_i64().unwrap()));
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
async fn pruning_keeps_what_is_recent_and_always_the_latest() {
    let (_folder, store) = with_events(6).await;
    let all = Filter { limit: 10, ..Filter::default() };
    store.prune(at(86_404), 1, 10).await.unwrap();
    assert_eq!(numbers(&store, all.clone()).await, [5, 4]);
    store.prune(at(86_500), 1, 10).await.unwrap();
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

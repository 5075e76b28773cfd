-- Times are milliseconds since 1970 in UTC. Sites are named by their ids, so that history
-- outlives changes to the network files.

-- Rain maps, cropped to the network.
CREATE TABLE maps (
    id             INTEGER PRIMARY KEY AUTOINCREMENT,
    time           INTEGER NOT NULL,  -- when it was received
    valid_time     INTEGER NOT NULL UNIQUE,
    accumulation_s INTEGER,
    source         TEXT NOT NULL,
    grid           TEXT NOT NULL,     -- JSON
    rates          BLOB NOT NULL
) STRICT;
CREATE INDEX maps_by_time ON maps (time);

-- History, one JSON object a row. AUTOINCREMENT keeps an id from ever being used twice.
CREATE TABLE reports (
    id   INTEGER PRIMARY KEY AUTOINCREMENT,
    time INTEGER NOT NULL,
    site TEXT,
    body TEXT NOT NULL
) STRICT;
CREATE INDEX reports_by_time ON reports (time);
CREATE INDEX reports_by_site ON reports (site, id);

CREATE TABLE pushes (
    id   INTEGER PRIMARY KEY AUTOINCREMENT,
    time INTEGER NOT NULL,
    site TEXT,
    body TEXT NOT NULL
) STRICT;
CREATE INDEX pushes_by_time ON pushes (time);
CREATE INDEX pushes_by_site ON pushes (site, id);

CREATE TABLE events (
    id   INTEGER PRIMARY KEY AUTOINCREMENT,
    time INTEGER NOT NULL,
    site TEXT,
    body TEXT NOT NULL
) STRICT;
CREATE INDEX events_by_time ON events (time);
CREATE INDEX events_by_site ON events (site, id);

CREATE TABLE plans (
    id      INTEGER PRIMARY KEY,
    time    INTEGER NOT NULL,
    summary TEXT NOT NULL,
    body    BLOB NOT NULL  -- JSON in a zlib stream
) STRICT;
CREATE INDEX plans_by_time ON plans (time);

-- Each link's signal level, sampled when the controller plans.
CREATE TABLE signals (
    id           INTEGER PRIMARY KEY,
    time         INTEGER NOT NULL,
    a            TEXT NOT NULL,
    b            TEXT NOT NULL,
    measured_dbm REAL,
    expected_dbm REAL NOT NULL,
    hourly       INTEGER NOT NULL  -- 1 for the link's first of the hour, which is kept longer
) STRICT;
CREATE INDEX signals_by_link ON signals (a, b, time);
CREATE INDEX signals_by_time ON signals (time);
CREATE INDEX signals_to_thin ON signals (time) WHERE NOT hourly;

-- What each end last said about each link.
CREATE TABLE words (
    site      TEXT NOT NULL,
    peer      TEXT NOT NULL,
    time      INTEGER NOT NULL,
    condition TEXT NOT NULL,
    rssi_dbm  REAL,
    PRIMARY KEY (site, peer)
) STRICT, WITHOUT ROWID;

-- What the controller needs to carry on after a restart, as JSON.
CREATE TABLE state (
    key   TEXT PRIMARY KEY,
    value TEXT NOT NULL
) STRICT;

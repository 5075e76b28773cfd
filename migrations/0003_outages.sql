-- The times in which a site had no path to a gateway.
CREATE TABLE outages (
    id            INTEGER PRIMARY KEY AUTOINCREMENT,
    site          TEXT NOT NULL,
    since         INTEGER NOT NULL,
    until         INTEGER,            -- NULL while it lasts
    cause         TEXT NOT NULL,
    reported_with TEXT,
    UNIQUE (site, since)
) STRICT;
CREATE INDEX outages_by_end ON outages (until);

-- Nothing is known of the outages from before this moment.
INSERT INTO state (key, value) VALUES ('outages_since', CAST(unixepoch() * 1000 AS TEXT));

-- With an index by site alone, a commit of reports from 1,000 sites rewrites 1,000 pages. This one
-- keeps each block of 4,096 reports together, so that a commit rewrites a few dozen.
DROP INDEX reports_by_site;
CREATE INDEX reports_by_block_and_site ON reports (id / 4096, site, id);

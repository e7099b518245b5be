-- Format 1. Times are in microseconds: since the Unix epoch where the name ends in "time".
-- Labels are a JSON object.

CREATE TABLE journal (
    id INTEGER NOT NULL
) STRICT;

CREATE TABLE clients (
    id TEXT PRIMARY KEY,
    labels TEXT NOT NULL,
    instance TEXT,
    pid INTEGER,
    peer TEXT,
    interval INTEGER,
    rhythm BLOB NOT NULL, -- as detector/saved.rs describes
    confidence REAL NOT NULL,
    silence INTEGER NOT NULL,
    last_beat_time INTEGER,
    restarts INTEGER NOT NULL,
    flaps INTEGER NOT NULL,
    -- These two change only together with the event that tells of it.
    level TEXT NOT NULL,
    serial INTEGER NOT NULL
) STRICT, WITHOUT ROWID;

-- Sequence numbers rise by one, and jump only at a 'start'. Any other gap is a loss.
CREATE TABLE events (
    sequence INTEGER PRIMARY KEY,
    time INTEGER NOT NULL,
    kind TEXT NOT NULL, -- 'start', 'joined', 'level' or 'forgotten'
    client TEXT,
    labels TEXT,
    from_level TEXT,
    to_level TEXT,
    rank INTEGER,
    serial INTEGER,
    phi REAL,
    origin TEXT -- its id, if another monitor announced it
) STRICT;

CREATE INDEX transitions ON events (client) WHERE kind = 'level';

CREATE TABLE documents (
    kind TEXT NOT NULL,
    key TEXT NOT NULL,
    json TEXT NOT NULL,
    PRIMARY KEY (kind, key)
) STRICT, WITHOUT ROWID;

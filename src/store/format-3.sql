-- From format 2 to format 3.

-- Whether the client has promised, with its `interval`, to be punctual.
ALTER TABLE clients ADD COLUMN is_punctual INTEGER NOT NULL DEFAULT 0;

-- JSON, as monitor/clues.rs and monitor/crash_loop.rs describe. Most clients have neither.
ALTER TABLE clients ADD COLUMN clues TEXT;
ALTER TABLE clients ADD COLUMN crash_loop TEXT;

-- For a 'level', why the client had failed, if that was known.
ALTER TABLE events ADD COLUMN failure TEXT;

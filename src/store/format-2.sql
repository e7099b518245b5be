-- From format 1 to format 2. A new store is made as format 1 and then takes this step too.

-- The counted time of all runs together, and when it was that. It is written with every transaction,
-- and at least once a second while any client is overdue.
ALTER TABLE journal ADD COLUMN counted INTEGER NOT NULL DEFAULT 0;
ALTER TABLE journal ADD COLUMN counted_time INTEGER NOT NULL DEFAULT 0;

-- An ordinary beat writes nothing. So `silence`, `pause` and `grace` mean something only for a
-- client that is overdue: they are as of `overdue_as_of` on the clock above, and have run on since.
-- For any other client that is NULL, and it is taken to have beaten until the monitor stopped.
ALTER TABLE clients ADD COLUMN overdue_as_of INTEGER;
ALTER TABLE clients ADD COLUMN pause INTEGER NOT NULL DEFAULT 0;
ALTER TABLE clients ADD COLUMN grace INTEGER; -- what is left of it, or NULL if it has had none
ALTER TABLE clients ADD COLUMN is_last_beat_certain INTEGER NOT NULL DEFAULT 0;
ALTER TABLE clients ADD COLUMN has_beaten_again INTEGER NOT NULL DEFAULT 0;
ALTER TABLE clients ADD COLUMN level_fingerprint INTEGER;
ALTER TABLE clients ADD COLUMN has_lost_beat INTEGER NOT NULL DEFAULT 0;
UPDATE clients SET overdue_as_of = 0 WHERE level != 'healthy';

-- There is a new kind of event, 'relabelled', whose `to_level` is the level that the client was at.
-- A 'forgotten' has a `from_level`, and is part of the history.
ALTER TABLE events ADD COLUMN previous_labels TEXT;
DROP INDEX transitions;
CREATE INDEX history ON events (client) WHERE kind IN ('level', 'forgotten');

-- A `serial` is now the time of its transition in microseconds, or one more than the last if that is
-- higher. The history is listed in that order, since another monitor's event may come here late.
-- `is_late` marks one that was no longer news by then.
ALTER TABLE events ADD COLUMN is_late INTEGER NOT NULL DEFAULT 0;
CREATE INDEX history_by_time ON events (max(time, ifnull(serial, 0))) WHERE kind IN ('level', 'forgotten');

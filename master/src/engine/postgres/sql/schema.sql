CREATE TABLE format (format integer NOT NULL);

-- next_master has lost a commit, and has the next turn until next_until.
CREATE TABLE rows (
    id bytea PRIMARY KEY,
    version bigint NOT NULL,
    next_master bigint,
    next_until timestamptz
) WITH (fillfactor = 70);

-- The key is the length of the row's id, that id, and the cell's key. As one column, it leaves the
-- planner no way to read a whole row for the sake of one cell.
CREATE TABLE cells (
    key bytea PRIMARY KEY,
    value bytea NOT NULL
) WITH (fillfactor = 90);

-- What each recent commit replaced. NULL in olds is a cell that did not exist.
CREATE TABLE undo (
    id bytea,
    since bigint,
    until bigint NOT NULL,
    made timestamptz NOT NULL,
    keys bytea[] NOT NULL,
    olds bytea[] NOT NULL,
    PRIMARY KEY (id, since)
);
CREATE INDEX ON undo (made);

-- Written by reads, so that they wait for the standby too.
CREATE TABLE pulses (
    master bigint PRIMARY KEY,
    made timestamptz NOT NULL
);

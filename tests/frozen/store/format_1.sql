-- A store of format 1. Never edit it: every later version must open it.
PRAGMA application_id = 1398099532;
PRAGMA user_version = 1;
PRAGMA foreign_keys=OFF;
BEGIN TRANSACTION;
CREATE TABLE IF NOT EXISTS "_sqlite_migrations" (
   "id" INTEGER PRIMARY KEY,
   "migration_set" TEXT,
   "name" TEXT,
   "applied_at" TEXT
);
INSERT INTO _sqlite_migrations VALUES(1,'sunledger','format_1','2026-12-21 12:40:50.494867+00:00');
CREATE TABLE records (
            id INTEGER PRIMARY KEY,
            start INTEGER NOT NULL,
            seconds INTEGER NOT NULL,
            source INTEGER NOT NULL DEFAULT 0,
            flags INTEGER NOT NULL DEFAULT 0,
            layout INTEGER,
            detail BLOB
        , `m.a` REAL, `m.e` REAL, `m.e.increase` REAL);
INSERT INTO records VALUES(1,1748779200,60,0,0,1,X'0000004000003041000020400600000000000024400000000000002c400000c03f06',5.0,12.0,4.0);
CREATE TABLE channels (name TEXT NOT NULL UNIQUE COLLATE NOCASE, unit TEXT NOT NULL);
INSERT INTO channels VALUES('m.a','');
INSERT INTO channels VALUES('m.e','Wh');
INSERT INTO channels VALUES('m.e.increase','Wh');
CREATE TABLE layouts (id INTEGER PRIMARY KEY, fields TEXT NOT NULL UNIQUE);
INSERT INTO layouts VALUES(1,'[["m.a", "fffB"], ["m.e", "ddfB"]]');
CREATE TABLE imports (
            id INTEGER PRIMARY KEY AUTOINCREMENT, time INTEGER NOT NULL, file TEXT NOT NULL, device TEXT NOT NULL
        );
CREATE TABLE sweeps (
            id INTEGER PRIMARY KEY,
            time INTEGER NOT NULL,
            module TEXT NOT NULL,
            isc_a REAL, voc_v REAL, imp_a REAL, vmp_v REAL, pmax_w REAL, fill_factor REAL,
            curve BLOB
        );
CREATE TABLE events (
            id INTEGER PRIMARY KEY,
            time INTEGER NOT NULL,
            kind TEXT NOT NULL,
            subject TEXT NOT NULL,
            active INTEGER NOT NULL,
            message TEXT NOT NULL
        );
CREATE TABLE marks (name TEXT PRIMARY KEY, value INTEGER NOT NULL) WITHOUT ROWID;
INSERT INTO marks VALUES('longest_record_s',60);
CREATE TABLE sums (
            stop INTEGER NOT NULL, start INTEGER NOT NULL, recipe INTEGER NOT NULL, vector BLOB NOT NULL,
            UNIQUE (stop, start, recipe)
        );
DELETE FROM sqlite_sequence;
CREATE UNIQUE INDEX "idx__sqlite_migrations_migration_set_name"
    ON "_sqlite_migrations" ("migration_set", "name");
CREATE UNIQUE INDEX records_by_time ON records (start, seconds, source);
CREATE INDEX sweeps_by_module ON sweeps (module, time);
COMMIT;

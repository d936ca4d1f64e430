// The fingerprint of one PostgreSQL database: the same queries on the source, and on what a restore has loaded.
#pragma once

#include "job-runner/source/postgres/scope.h"

// The engine's own aspects, as sql/fingerprint.sql has them.
#define ASPECT_COMMENTS "comments"
#define ASPECT_SETTINGS "settings"
#define ASPECT_LOCALE "locale"
#define ASPECT_POLICIES "policies"
#define ASPECT_POLICY_CONDITIONS "policy conditions"
#define ASPECT_DEFAULT_PRIVILEGES "default privileges"
#define ASPECT_USER_MAPPINGS "user mappings"
#define THE_DATABASE "the database"

typedef struct {
    PGconn *connection;
    const PostgresScope *scope;
    const char *prefix; // of each object's name; "" unless the artifact holds several databases
    Fingerprint *fingerprint;
    bool deferrable;            // waits for a snapshot as pg_dump --serializable-deferrable does
    const char *given_snapshot; // of pg_dump --snapshot, or NULL
    PGresult *contents;
    Strings sequences; // their values before the dump
    bool unlocked;     // the lock table has no room for our locks beside those of pg_dump
} Fingerprinting;
void fingerprinting_free(Fingerprinting *work);

// Opens a transaction, locks the tables as pg_dump will, and reads the schema. Gives the snapshot for pg_dump.
Error *fingerprinting_begin(Fingerprinting *work, char **snapshot) MUST_USE;
// After the dump, so that the locks are held no longer before it than they must be: reads the data.
Error *fingerprinting_end(Fingerprinting *work) MUST_USE;
// All at once, of a database that nothing else writes to.
Error *fingerprinting_take(Fingerprinting *work) MUST_USE;
char *fingerprint_prefix(const char *database);

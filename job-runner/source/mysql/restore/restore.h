// Restoring into MySQL or MariaDB, whose DDL knows no transactions.
//
// Tables are loaded into a staging database or, for a login that may make none, under staging names in the target.
// Programs (routines, views, triggers and events) cannot be moved, so they are only tried there. One RENAME TABLE then
// publishes the tables, and a script makes the programs. That script is kept in a table, which the same RENAME marks as
// due, so that the next restore can finish what a kill cut short.
#pragma once

#include "job-runner/source/mysql/contents.h"
#include "job-runner/source/mysql/driver.h"
#include "job-runner/source/mysql/restore/variables.h"
#include "job-runner/source/mysql/rights.h"
#include "job-runner/source/mysql/scope.h"

typedef struct {
    char *character_set, *collation, *comment; // each NULL if the backup does not say
    bool encrypted;
} DatabaseOptions;

typedef struct {
    RestoreTask *task;
    MySql server;
    Dialect dialect;
    Place target;
    TargetVariables variables;
    Rights rights;
    DumpContents dump;
    const char *source_folding; // its server's lower_case_table_names, or NULL; borrowed
    DumpScope scope;            // what the dump was not meant to hold
    DatabaseOptions options;
    Objects live; // without what a restore has left
    bool exists, renamed, has_locks;
    bool own_databases;      // it stages outside the target
    char *staging, *old;     // the databases for the new tables and for those that they replace, if it does
    Buffer opening;          // the start of each script that changes something
    Objects taken;           // the names of constraints that stay in the target while the new tables arrive
    Json *grants, *regrants; // the backup's that will be given; the target's on routines that will be made again

    // From the load on
    Session *lock;
    bool staged, created_target;
    int programs; // a temporary file
    int64_t programs_size;
    Buffer late_defaults, late_constraints; // for the new tables, once they have their names
    VECTOR(Object *) order;                 // the programs, each after those that it needs
} Restore;

// names.c. An object's name while it is staged or replaced, alone or quoted with its database.
char *staged_name(const Restore *self, const char *name);
char *interim_name(const char *name); // of a constraint, until the table that has its name is gone
char *staged_reference(const Restore *self, const char *name);
char *target_reference(const Restore *self, const char *name);
bool stays_in_target(const Restore *self, const Object *table); // of one that is replaced
char *old_reference(const Restore *self, const Object *table);
const char *staging_database(const Restore *self);
bool is_source_database(const Restore *self, const char *name);
char *database_clauses(const Restore *self, bool creating);
void add_drop(Buffer *sql, ObjectKind kind, char *owned_reference);
Error *with_true_names(const Restore *self, Error *error); // in place of staging names in its message

// plan.c, plan_server.c and plan_access.c
Error *mysql_plan(RestoreTask *task) MUST_USE;
Error *plan_server(Restore *self) MUST_USE;
void plan_rights(Restore *self);
Error *plan_accounts(Restore *self) MUST_USE;
bool keeps_definer(const Restore *self, const Object *program);
void plan_skip(Restore *self, Object *object); // it is neither created nor compared

// rewrite_table.c and rewrite_program.c. They confine a statement to the target, or to its staging names.
void rewrite_table(Restore *self, Statement *statement, const Subject *subject, const Object *table);
void rewrite_qualifiers(const Restore *self, Statement *statement, Span within, const char *database);
typedef struct {
    Statement statement;
    Subject subject;
    Json *settings; // as DumpSettings.values, with "databaseCollation" if that was not the database's last
} Program;
void program_free(Program *program);
#define auto_program CLEANUP(program_free)
// What a view reads or calls at this token: an object of the dump or of the target, or NULL.
const Object *view_dependency(const Restore *self, const Statement *view, size_t at, Span *span);
bool view_reads_elsewhere(const Restore *self, const Statement *view);
bool rewrite_for_trying(const Restore *self, Program *program, const Object *object); // false if it cannot be tried
void rewrite_for_target(const Restore *self, Program *program, bool with_definer);

// load.c and programs.c
Error *mysql_open_load(RestoreTask *task, Sink **sink) MUST_USE;
Error *mysql_fingerprint(RestoreTask *task, Fingerprint *loaded) MUST_USE;
Error *programs_keep(Restore *self, const Statement *statement, const Json *settings, Object *object) MUST_USE;
Error *programs_try(Restore *self) MUST_USE;
Error *programs_write(const Restore *self, ObjectKind first, ObjectKind last, Sink *script) MUST_USE;

// record.c
#define RECORD_PENDING STAGING_PREFIX "pending"
#define RECORD_DUE STAGING_PREFIX "due"
#define RECORD_SEAL STAGING_PREFIX "seal"
typedef enum { RECORD_IS_ABSENT, RECORD_IS_PENDING, RECORD_IS_DUE } RecordState;
Error *mysql_wait_for_others(Restore *self) MUST_USE;
Error *mysql_lock(Restore *self) MUST_USE; // until it is closed
Error *mysql_change(const Restore *self, const char *sql) MUST_USE;
Error *mysql_run_script(const Restore *self, int script) MUST_USE; // to its end, even if the runner is killed
Error *restore_record_write(const Restore *self, int script, int64_t from) MUST_USE;
Error *restore_record_state(const Restore *self, const char *database, RecordState *state) MUST_USE;
Error *restore_record_finish(const Restore *self, const char *database) MUST_USE;
Error *mysql_find_leftovers(const Restore *self, Strings *databases, Objects *in_target) MUST_USE;
Error *mysql_remove_leftovers(const Restore *self) MUST_USE;
Error *mysql_recover(RestoreTask *task) MUST_USE;

// publish.c and grants.c
Error *mysql_publish(RestoreTask *task) MUST_USE;
void write_grant(const Restore *self, const Json *grant, Buffer *sql);
Error *give_grants(Restore *self) MUST_USE; // fails only a trial, since the target is published by then

// scratch.c
Error *mysql_scratch_start(RestoreTask *task, TrialServer *server, SourceSpec *spec) MUST_USE;
Error *mysql_scratch_explain(const Restore *self, Error *error); // makes a recognised failure of a trial Inconclusive

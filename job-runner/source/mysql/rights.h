// What the login may do, and the grants that others have on a database.
#pragma once

#include "job-runner/source/mysql/catalog.h"

typedef struct {
    char *account;         // the login's, quoted
    Strings global, local; // the names of privileges on *.* and on the database, those of active roles included
    bool restricted;       // a global privilege is revoked for some database
} Rights;

Error *rights_read(Place place, Rights *rights) MUST_USE; // the database need not exist
void rights_free(Rights *rights);
#define auto_rights CLEANUP(rights_free)
bool rights_allow(const Rights *rights, const char *privilege); // on the database
bool rights_allow_globally(const Rights *rights, const char *privilege);
char *rights_grant_statement(const Rights *rights, const char *privileges, const char *database); // NULL for *.*
char *rights_routine_grant(const Rights *rights, Dialect dialect); // the one that lets it read all routines

// A grant is {privilege, grantee, grantable} with `database`, the pattern by which it names this one, or else with
// `kind`, `name` and perhaps `column`. A login sees its own, or all if it may read the database mysql.
Error *grants_read(Place place, Json **grants) MUST_USE;
void grants_describe(Fingerprint *fingerprint, const Json *grants);
const char *grant_privilege(const Json *grant);
const char *grant_grantee(const Json *grant);
const char *grant_object_kind(const Json *grant); // NULL for a grant on the database
const char *grant_object_name(const Json *grant);
char *grant_title(const Json *grant);                           // "grant of SELECT on table orders to `app`@`%`"
char *grant_statement(const Json *grant, const char *database); // NULL if it is malformed

// What a dump holds of its database, as excludeTables, excludeTableData and extraArgs say. It is stored in the
// artifact's facts, so that an overwrite can keep what was left out. It is an object of:
//   patterns    [{list, text, children}]; the lists are tables, schemas, extensions, each also with "exclude" in front,
//               and excludeTableData
//   searchPath  the schemas in which a pattern that names none was looked up
//   and, present only if true: noData, noUnloggedData, noLargeObjects, dataOnly, noIndexes, noOwners, noGrants,
//   noComments, noPolicies, noPublications, noSubscriptions, rowSecurity, foreignData
#pragma once

#include "job-runner/source/postgres/connection.h"

// `connection` is to the database; without one, the scope has no search path.
Error *scope_from_config(const Json *config, PGconn *connection, Json **scope) MUST_USE;
bool scope_selects_by_name(const Json *scope); // does it name the tables, schemas or extensions that it holds?
bool scope_is_partial(const Json *scope);      // does it leave out objects that others may need?
void scope_add_inclusions(const Json *scope, Strings *argv); // pg_dump's options, but for the tables that it excludes

// Runs one of the queries in sql/ that go on from scope.sql.
Error *scope_query(PGconn *connection, const Json *scope, const char *query, PGresult **rows) MUST_USE;
Error *scope_query_each(PGconn *connection, const Json *scope, const char *query, RowVisitor visit,
                        void *context) MUST_USE;
Error *scope_query_json(PGconn *connection, const Json *scope, const char *query, Json **value) MUST_USE;

extern const char SQL_FACTS[], SQL_OMISSIONS[], SQL_CONTENTS[], SQL_FINGERPRINT[], SQL_ROLES[], SQL_TARGET[],
    SQL_CLEARING[];

// What a dump holds of its database, as excludeTables, excludeTableData and extraArgs say. It is stored in the
// artifact's facts, so that an overwrite can keep what was left out.
#pragma once

#include "job-runner/source/postgres/connection.h"

// `connection` is to the database; without one, the scope has no search path.
Error *scope_from_source(const PostgresSource *spec, PGconn *connection, PostgresScope *scope) MUST_USE;
bool scope_selects_by_name(const PostgresScope *scope); // does it name the tables, schemas or extensions that it holds?
bool scope_is_partial(const PostgresScope *scope);      // does it leave out objects that others may need?
void scope_add_inclusions(const PostgresScope *scope,
                          Strings *argv); // pg_dump's options, but for the tables that it excludes

// Runs one of the queries in sql/ that go on from scope.sql.
Error *scope_query(PGconn *connection, const PostgresScope *scope, const char *query, PGresult **rows) MUST_USE;
Error *scope_query_each(PGconn *connection, const PostgresScope *scope, const char *query, RowVisitor visit,
                        void *context) MUST_USE;
Error *scope_query_json(PGconn *connection, const PostgresScope *scope, const char *query, Json **value) MUST_USE;

extern const char SQL_FACTS[], SQL_OMISSIONS[], SQL_CONTENTS[], SQL_FINGERPRINT[], SQL_ROLES[], SQL_TARGET[],
    SQL_CLEARING[];
// For a query whose parameter has more members than the scope.
Json *scope_as_parameter(const PostgresScope *scope);
Error *scope_query_with(PGconn *connection, const Json *question, const char *query, PGresult **rows) MUST_USE;

// The parts of the PostgreSQL driver; SourceDriver states their contracts.
#pragma once

#include "job-runner/source/postgres/connection.h"

Error *postgres_open_rehearsal(Source *source, Rehearsal *rehearsal, Sink **sink) MUST_USE;
Error *postgres_check_target(Source *source, const RestoreRequest *request) MUST_USE;
Error *postgres_open_restore(Source *source, const RestoreRequest *request, Sink **sink) MUST_USE;

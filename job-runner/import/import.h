// Turns another tool's configuration into schedules and Secrets.
#pragma once

#include "job-runner/import/forms/state.h"

Error *import_backupgram(Import *import) MUST_USE;
Error *import_backuparr(Import *import) MUST_USE;
Error *import_dbacked(Import *import) MUST_USE;
Error *import_backupctl(Import *import) MUST_USE;
Error *import_backup_pruner(Import *import) MUST_USE;

#include "job-runner/source/postgres/scratch_server.h"

#include "common/base/cancel.h"
#include "common/base/file.h"
#include "common/time/clock.h"
#include "job-runner/source/postgres/tools.h"

#include <pwd.h>
#include <signal.h>
#include <unistd.h>

enum { START_SECONDS = 120 };

// Nothing here has to survive a crash, and the pod's memory is shared with the runner.
static const char *const SETTINGS[] = {"listen_addresses=",
                                       "port=5432",
                                       "fsync=off",
                                       "synchronous_commit=off",
                                       "full_page_writes=off",
                                       "wal_level=minimal",
                                       "max_wal_senders=0",
                                       "max_wal_size=256MB",
                                       "autovacuum=off",
                                       "jit=off",
                                       "shared_buffers=32MB",
                                       "maintenance_work_mem=32MB",
                                       "max_connections=10",
                                       "max_locks_per_transaction=1024",
                                       "dynamic_shared_memory_type=mmap",
                                       "log_min_messages=fatal",
                                       "log_min_error_statement=panic"};

// initdb refuses a uid with no name, and pods often run under one.
static Error *lend_user_name(const char *directory, Strings *environment) {
    if (getpwuid(geteuid())) return NULL;
    auto_free char *users = text_format("%s/passwd", directory);
    auto_free char *entry = text_format("holdfast:x:%u:%u::%s:/bin/false\n", geteuid(), getegid(), directory);
    STRINGS_ADD(environment, "LD_PRELOAD=libnss_wrapper.so", "NSS_WRAPPER_GROUP=/dev/null");
    strings_take(environment, text_format("NSS_WRAPPER_PASSWD=%s", users));
    return file_replace(users, entry);
}

static Error *await_start(ScratchServer *scratch) {
    for (double deadline = clock_monotonic() + START_SECONDS;;) {
        if (!process_alive(scratch->process)) {
            TRY(process_wait(scratch->process));
            return error_new(ERROR_TRANSIENT, "ScratchServerFailed", "postgres ended at once");
        }
        auto_connection PGconn *connection = NULL;
        auto_error Error *error = server_connect(&scratch->server, "postgres", &connection);
        if (!error || clock_monotonic() > deadline)
            return error_recast(TAKE(error), ERROR_TRANSIENT, "ScratchServerFailed");
        TRY(cancel_sleep(0.02));
    }
}

Error *scratch_server_start(ScratchServer *scratch, int major) {
    auto_tool Tool initdb = {0};
    auto_tool Tool postgres = {0};
    TRY(tool_find("initdb", major, false, &initdb));
    TRY(tool_find("postgres", major, false, &postgres));
    TRY(scratch_open(&scratch->directory, true));
    const char *directory = scratch->directory.path;
    auto_free char *data = text_format("%s/data", directory);
    auto_strings Strings environment = {0};
    TRY(lend_user_name(directory, &environment));
    auto_strings Strings argv = {0};
    // SIGQUIT is PostgreSQL's immediate shutdown, which still frees its shared memory.
    ProcessOptions options = {.argv = &argv,
                              .environment = &environment,
                              .failure_reason = "ScratchServerFailed",
                              .directory = directory,
                              .unprivileged = true,
                              .stop_signal = SIGQUIT};
    STRINGS_ADD(&argv, initdb.path, "--pgdata", data, "--username", SCRATCH_SUPERUSER, "--auth=trust", "--no-sync",
                "--locale=C", "--encoding=UTF8");
    TRY(process_run(&options, NULL));

    strings_free(&argv);
    STRINGS_ADD(&argv, postgres.path, "-D", data, "-k", directory);
    for (size_t i = 0; i < LENGTH(SETTINGS); i++) STRINGS_ADD(&argv, "-c", SETTINGS[i]);
    TRY(process_start(&options, &scratch->process));
    // The empty values keep PGHOSTADDR and PGOPTIONS, meant for the source, from redirecting or restricting us.
    scratch->server.settings = json_build("{'host':%s,'hostaddr':'','port':'5432','user':%s,'options':'','target_"
                                          "session_attrs':'any','channel_binding':'disable'}",
                                          directory, SCRATCH_SUPERUSER);
    return await_start(scratch);
}

void scratch_server_stop(ScratchServer *scratch) {
    process_free(scratch->process);
    server_free(&scratch->server);
    scratch_close(&scratch->directory);
}

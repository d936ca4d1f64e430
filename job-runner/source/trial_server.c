#include "job-runner/source/trial_server.h"

#include "common/base/cancel.h"

#include <signal.h>

static ProcessOptions options_for(const TrialServer *server, const Strings *argv) {
    return (ProcessOptions){.argv = argv,
                            .environment = &server->environment,
                            .failure_reason = REASON_SCRATCH_SERVER_FAILED,
                            .directory = server->directory.path,
                            .unprivileged = true,
                            .stop_signal = server->stop_signal ? server->stop_signal : SIGKILL};
}

Error *trial_server_run(TrialServer *server, const Strings *argv) {
    ProcessOptions options = options_for(server, argv);
    return error_context(process_run(&options, NULL), "scratch server");
}

// Only the run's timeout bounds the wait, since a server that loads its data first may take long.
Error *trial_server_start(TrialServer *server, const Strings *argv, Error *(*probe)(void *context), void *context) {
    ProcessOptions options = options_for(server, argv);
    TRY(process_start(&options, &server->process));
    while (process_alive(server->process)) {
        auto_error Error *not_yet = probe(context);
        if (!not_yet) return NULL;
        if (not_yet->class != ERROR_TRANSIENT) return error_context(TAKE(not_yet), "scratch server");
        TRY(cancel_sleep(0.05));
    }
    TRY(error_context(process_wait(server->process), "scratch server"));
    return error_new(REASON_SCRATCH_SERVER_FAILED, "the scratch server ended at once");
}

void trial_server_close(TrialServer *server) {
    process_free(TAKE(server->process));
    strings_free(&server->environment);
    scratch_close(&server->directory);
}

#include "job-runner/run/proof.h"

#include "job-runner/source/trial_server.h"

#include <math.h>

Error *proof_run(Proof *proof, Store *store, const char *folder) {
    const Json *artifact = proof->rehearsal.artifact;
    Source *source = proof->keyring ? sources_find(proof->sources, artifact) : NULL;
    Sink *consumer = NULL;
    proof->rehearse &= source && source->driver->open_rehearsal;
    if (source && proof->rehearse)
        TRY(source->driver->open_rehearsal(source, &proof->rehearsal, &consumer));
    else if (source && source->driver->open_check)
        TRY(source->driver->open_check(source, artifact, &consumer));
    Error *error = artifact_read(store, folder, artifact, proof->keyring, consumer);
    return proof->rehearse ? trial_load_error(error) : error;
}

void proof_add_results(const Proof *proof, Json *verification) {
    if (!proof->rehearse) return;
    json_set_integer(verification, "tables", json_integer(verification, "tables") + proof->rehearsal.tables);
    json_set_integer(verification, "rows", json_integer(verification, "rows") + proof->rehearsal.rows);
    json_set_number(verification, "restoreSeconds",
                    round((json_number(verification, "restoreSeconds") + proof->rehearsal.seconds) * 1000) / 1000);
}

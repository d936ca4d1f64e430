#include "job-runner/run/proof.h"

#include <math.h>

Error *proof_run(Proof *proof, Store *store, const char *folder) {
    const Json *artifact = proof->rehearsal.artifact;
    const SourceDriver *driver = proof->keyring && source_made(proof->source, artifact) ? proof->source->driver : NULL;
    Sink *consumer = NULL;
    if (driver && proof->rehearse && driver->open_rehearsal)
        TRY(driver->open_rehearsal(proof->source, &proof->rehearsal, &consumer));
    else if (driver && driver->open_check)
        TRY(driver->open_check(proof->source, artifact, &consumer));
    return artifact_read(store, folder, artifact, proof->keyring, consumer);
}

void proof_add_results(const Proof *proof, Json *verification) {
    if (!proof->rehearse) return;
    json_set_integer(verification, "tables", json_integer(verification, "tables") + proof->rehearsal.tables);
    json_set_integer(verification, "rows", json_integer(verification, "rows") + proof->rehearsal.rows);
    json_set_number(verification, "restoreSeconds",
                    round((json_number(verification, "restoreSeconds") + proof->rehearsal.seconds) * 1000) / 1000);
}

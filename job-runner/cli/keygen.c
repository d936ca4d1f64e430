#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/output.h"
#include "job-runner/cli/command.h"
#include "job-runner/crypto/primitives.h"

#include <sys/stat.h>
#include <unistd.h>

static Error *keygen(Invocation *invocation) {
    auto_key AgeKey private_key = {0};
    random_fill(&private_key, sizeof private_key);
    AgeKey public_key = x25519_public(&private_key);
    auto_secret char *identity = age_identity_format(&private_key);
    auto_free char *recipient = age_recipient_format(&public_key);
    struct stat output;
    // The shell made the file, under the user's umask; nothing is in it yet.
    if (fstat(STDOUT_FILENO, &output) == 0 && S_ISREG(output.st_mode) && output.st_size == 0)
        fchmod(STDOUT_FILENO, 0600);
    if (invocation->as_json) {
        auto_json Json *pair = json_build("{'identity':%s,'recipient':%s}", identity, recipient);
        output_json(pair);
        return NULL;
    }
    printf("# created: %s\n# public key: %s\n%s\n", time_label(clock_now()).text, recipient, identity);
    if (!isatty(STDOUT_FILENO)) log_info("Public key: %s", recipient);
    return NULL;
}

const Command KEYGEN_COMMAND = {.name = "keygen",
                                .usage = "> KEY_FILE",
                                .summary = "Print a new age identity; keep it outside the cluster",
                                .flags = (const Flag[]){OUTPUT_FLAG, {0}},
                                .run = keygen};

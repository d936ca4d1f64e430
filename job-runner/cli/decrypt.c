#include "job-runner/cli/command.h"
#include "job-runner/crypto/age.h"
#include "job-runner/crypto/gpg.h"
#include "job-runner/legacy/unwrap.h"

#include <fcntl.h>
#include <unistd.h>

static Error *choose(const Buffer *head, void *keyring, Sink **chain) {
    char first = *buffer_text(head);
    // DBacked's gzip is part of its format, and has the only check in it.
    if (text_starts_with(buffer_text(head), DBACKED_MAGIC)) {
        *chain = unwrapping_sink(keyring, *chain);
        return NULL;
    }
    // Every OpenPGP packet starts with the top bit set.
    if (first & 0x80 || text_starts_with(buffer_text(head), GPG_ARMOR_BEGIN)) return gpg_decrypt_sink(keyring, chain);
    *chain = age_decrypt_sink(keyring, *chain);
    if (first && strchr("- \t\r\n", first)) *chain = age_dearmor_sink(*chain);
    return NULL;
}

static Error *decrypt(Invocation *invocation) {
    auto_keyring Keyring keyring = {0};
    TRY(invocation_keyring(invocation, &keyring));
    if (keyring_is_empty(&keyring)) return USAGE_ERROR("give --identity or --passphrase-file");
    const char *path = text_equal(invocation_word(invocation, 0), "-") ? NULL : invocation_word(invocation, 0);
    auto_close int input = path ? open(path, O_RDONLY | O_CLOEXEC) : dup(STDIN_FILENO);
    if (input < 0) return error_errno("cannot open %s", path ? path : "standard input");
    auto_sink Sink *chain =
        sniffing_sink(strlen(GPG_ARMOR_BEGIN), choose, &keyring, descriptor_sink(STDOUT_FILENO, "standard output"));
    TRY(sink_fill_from(chain, input, path ? path : "standard input"));
    return sink_finish(chain);
}

const Command DECRYPT_COMMAND = {.name = "decrypt",
                                 .usage = "[--identity KEY] [--passphrase-file FILE] [FILE]",
                                 .summary =
                                     "Remove the encryption from a file of age, GPG or DBacked, to standard output",
                                 .flags = (const Flag[]){IDENTITY_FLAG, PASSPHRASE_FLAG, {0}},
                                 .most_words = 1,
                                 .run = decrypt};

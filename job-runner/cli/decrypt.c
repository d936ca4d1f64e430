#include "job-runner/cli/command.h"
#include "job-runner/crypto/age.h"
#include "job-runner/crypto/gpg.h"

#include <fcntl.h>
#include <unistd.h>

// Looks at the first byte to choose the filters that come after it.
typedef struct {
    Sink sink;
    const Keyring *keyring;
    bool chosen;
} Sniffer;

static Error *choose(Sniffer *sniffer, uint8_t first) {
    Sink **chain = &sniffer->sink.next;
    sniffer->chosen = true;
    if (first & 0x80) return gpg_decrypt_sink(sniffer->keyring, chain); // as in every OpenPGP packet
    *chain = age_decrypt_sink(sniffer->keyring, *chain);
    if (first && strchr("- \t\r\n", first)) *chain = age_dearmor_sink(*chain);
    return NULL;
}

static Error *sniff(Sink *sink, const uint8_t *data, size_t length) {
    if (!((Sniffer *)sink)->chosen) TRY(choose((Sniffer *)sink, *data));
    return sink_write(sink->next, data, length);
}

static Error *sniff_finish(Sink *sink) {
    return ((Sniffer *)sink)->chosen ? NULL : choose((Sniffer *)sink, 0);
}

static Error *decrypt(Invocation *invocation) {
    auto_keyring Keyring keyring = {0};
    TRY(invocation_keyring(invocation, &keyring));
    if (keyring_is_empty(&keyring)) return USAGE_ERROR("give --identity or --passphrase-file");
    const char *path = text_equal(invocation_word(invocation, 0), "-") ? NULL : invocation_word(invocation, 0);
    auto_close int input = path ? open(path, O_RDONLY | O_CLOEXEC) : dup(STDIN_FILENO);
    if (input < 0) return error_errno("cannot open %s", path ? path : "standard input");
    Sniffer *sniffer = NEW(Sniffer);
    *sniffer = (Sniffer){.sink = {sniff, sniff_finish, NULL, descriptor_sink(STDOUT_FILENO, "standard output")},
                         .keyring = &keyring};
    auto_sink Sink *chain = &sniffer->sink;
    TRY(sink_fill_from(chain, input, path ? path : "standard input"));
    return sink_finish(chain);
}

const Command DECRYPT_COMMAND = {"decrypt",
                                 "[--identity KEY] [--passphrase-file FILE] [FILE]",
                                 "Remove the encryption from a file, to standard output",
                                 (const Flag[]){IDENTITY_FLAG, PASSPHRASE_FLAG, {0}},
                                 1,
                                 decrypt};

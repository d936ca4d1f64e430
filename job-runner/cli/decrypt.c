#include "job-runner/cli/command.h"
#include "job-runner/crypto/age.h"

#include <fcntl.h>
#include <unistd.h>

// Looks at the first byte to choose the filters that come after it.
typedef struct {
    Sink sink;
    bool chosen;
} Sniffer;

static Error *sniff(Sink *sink, const uint8_t *data, size_t length) {
    Sniffer *sniffer = (Sniffer *)sink;
    if (!sniffer->chosen && *data && strchr("- \t\r\n", *data)) sink->next = age_dearmor_sink(sink->next);
    sniffer->chosen = true;
    return sink_write(sink->next, data, length);
}

static Error *decrypt(Invocation *invocation) {
    auto_keyring Keyring keyring = {0};
    TRY(invocation_keyring(invocation, &keyring));
    if (keyring_is_empty(&keyring)) return USAGE_ERROR("give --identity or --passphrase-file");
    const char *path = text_equal(invocation_word(invocation, 0), "-") ? NULL : invocation_word(invocation, 0);
    auto_close int input = path ? open(path, O_RDONLY | O_CLOEXEC) : dup(STDIN_FILENO);
    if (input < 0) return error_errno("cannot open %s", path ? path : "standard input");
    Sniffer *sniffer = NEW(Sniffer);
    sniffer->sink =
        (Sink){.write = sniff, .next = age_decrypt_sink(&keyring, descriptor_sink(STDOUT_FILENO, "standard output"))};
    auto_sink Sink *chain = &sniffer->sink;
    TRY(sink_fill_from(chain, input, path ? path : "standard input"));
    return sink_finish(chain);
}

const Command DECRYPT_COMMAND = {
    "decrypt",
    "[--identity KEY] [--passphrase-file FILE] [FILE]",
    "Remove the encryption from a file, to standard output",
    (const Flag[]){IDENTITY_FLAG, {"passphrase-file", 0, "FILE", "a file whose first line is the passphrase"}, {0}},
    1,
    decrypt};

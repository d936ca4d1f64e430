#include "job-runner/legacy/unwrap.h"

#include "job-runner/crypto/gpg.h"
#include "job-runner/stream/compress.h"

enum { MAGIC_SIZE = 32 };

static Error *choose_decompression(const Buffer *head, void *context, Sink **chain) {
    (void)context;
    if (text_starts_with(buffer_text(head), "\x1f\x8b")) *chain = gzip_decompress_sink(*chain);
    return NULL;
}

// OpenPGP starts with a session key's packet, for a public key (1) or a passphrase (3), in its old or its new form.
static Error *choose_decryption(const Buffer *head, void *keyring, Sink **chain) {
    const char *text = buffer_text(head);
    if (text_starts_with(text, DBACKED_MAGIC)) *chain = dbacked_sink(keyring, *chain);
    bool is_gpg = (*text && strchr("\x84\x85\x86\x8c\x8d\xc1\xc3", *text)) || text_starts_with(text, GPG_ARMOR_BEGIN);
    return is_gpg ? gpg_decrypt_sink(keyring, chain) : NULL;
}

Sink *unwrapping_sink(const Keyring *keyring, Sink *next) {
    return sniffing_sink(MAGIC_SIZE, choose_decryption, (void *)keyring,
                         sniffing_sink(MAGIC_SIZE, choose_decompression, NULL, next));
}

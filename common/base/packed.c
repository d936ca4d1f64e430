#include "common/base/packed.h"

#include "common/base/lock.h"

#include <stdlib.h>
#include <string.h>
#include <zstd.h>

struct Packed {
    size_t length, size;
    char bytes[];
};

// Contexts take longer to make than to use, and one for each thread would take more memory than they save.
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static ZSTD_CCtx *compressor;
static ZSTD_DCtx *decompressor;

Packed *packed_new(const Buffer *text) {
    size_t room = ZSTD_compressBound(text->length);
    auto_free char *scratch = reallocate(NULL, room);
    LOCK(&mutex);
    if (!compressor) compressor = require_memory(ZSTD_createCCtx());
    size_t size = ZSTD_compressCCtx(compressor, scratch, room, text->data, text->length, 1);
    Packed *packed = require_memory(ZSTD_isError(size) ? NULL : malloc(sizeof *packed + size));
    *packed = (Packed){.length = text->length, .size = size};
    memcpy(packed->bytes, scratch, size);
    return packed;
}

size_t packed_length(const Packed *packed) {
    return packed->length;
}

Buffer packed_open(const Packed *packed) {
    Buffer text = {.data = allocate(packed->length + 1), .length = packed->length, .capacity = packed->length + 1};
    LOCK(&mutex);
    if (!decompressor) decompressor = require_memory(ZSTD_createDCtx());
    size_t length = ZSTD_decompressDCtx(decompressor, text.data, text.length, packed->bytes, packed->size);
    require_memory(length == text.length ? text.data : NULL);
    return text;
}

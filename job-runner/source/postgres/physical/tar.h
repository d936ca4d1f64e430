// The plain ustar that PostgreSQL writes, taken apart as it is pushed in.
#pragma once

#include "common/base/error.h"

enum { TAR_BLOCK = 512, TAR_NAME_SIZE = 100, TAR_FILE = '0', TAR_LINK = '2', TAR_DIRECTORY = '5' };

typedef struct {
    uint8_t header[TAR_BLOCK];
    char name[TAR_NAME_SIZE + 1]; // with no "./" before it and no "/" after it
    char type;
    int64_t size;
} TarMember;

typedef struct {
    Error *(*begin)(void *context, const TarMember *member);
    Error *(*data)(void *context, const uint8_t *data, size_t length);
    Error *(*end)(void *context, const TarMember *member);
} TarVisitor;

typedef struct {
    const TarVisitor *visitor;
    void *context;
    TarMember member;
    size_t header_filled;
    int64_t data_left, padding_left;
    bool ended;
} TarParser;

Error *tar_parse(TarParser *parser, const uint8_t *data, size_t length) MUST_USE;
Error *tar_check_end(const TarParser *parser) MUST_USE;

// These keep the header's checksum right. The size must be under 8 GiB.
Error *tar_rename(TarMember *member, const char *name) MUST_USE;
void tar_retype(TarMember *member, char type, int64_t size);
static inline size_t tar_padding(int64_t size) {
    return (size_t)(-size & (TAR_BLOCK - 1));
}

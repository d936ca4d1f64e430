#include "job-runner/source/postgres/physical/tar.h"

#include "common/base/text.h"

#include <stdio.h>

enum {
    MODE_AT = 100,
    MODE_SIZE = 8,
    SIZE_AT = 124,
    SIZE_SIZE = 12,
    CHECKSUM_AT = 148,
    CHECKSUM_SIZE = 8,
    TYPE_AT = 156
};

// Octal or, for what does not fit that, base 256. Gives -1 for what is too large.
static int64_t read_number(const uint8_t *field, size_t size) {
    int64_t number = 0;
    if (field[0] != 0x80) {
        for (size_t i = 0; i < size && field[i] >= '0' && field[i] <= '7'; i++) number = number * 8 + field[i] - '0';
        return number;
    }
    for (size_t i = 1; i < size; i++) {
        if (number >> 48) return -1;
        number = number << 8 | field[i];
    }
    return number;
}

static int checksum_of(const uint8_t *header) {
    int sum = 0;
    for (int i = 0; i < TAR_BLOCK; i++) sum += i >= CHECKSUM_AT && i < CHECKSUM_AT + CHECKSUM_SIZE ? ' ' : header[i];
    return sum;
}

static Error *begin_member(TarParser *self) {
    TarMember *member = &self->member;
    const char *name = (const char *)member->header;
    self->header_filled = 0;
    self->ended = checksum_of(member->header) == CHECKSUM_SIZE * ' ';
    if (self->ended) return NULL;
    member->size = read_number(member->header + SIZE_AT, SIZE_SIZE);
    member->type = (char)member->header[TYPE_AT];
    if (member->size < 0 || read_number(member->header + CHECKSUM_AT, CHECKSUM_SIZE) != checksum_of(member->header))
        return error_new(REASON_BACKUP_DAMAGED, "the base backup has a damaged tar header");
    size_t skipped = name[0] == '.' && name[1] == '/' ? 2 : 0, length = strnlen(name, TAR_NAME_SIZE) - skipped;
    if (length && name[skipped + length - 1] == '/') length--;
    memcpy(member->name, name + skipped, length);
    member->name[length] = '\0';
    self->data_left = member->size;
    self->padding_left = (int64_t)tar_padding(member->size);
    TRY(self->visitor->begin(self->context, member));
    return member->size ? NULL : self->visitor->end(self->context, member);
}

Error *tar_parse(TarParser *self, const uint8_t *data, size_t length) {
    for (size_t taken = 0; length && !self->ended; data += taken, length -= taken) {
        if (self->data_left) {
            taken = (size_t)smaller((int64_t)length, self->data_left);
            self->data_left -= (int64_t)taken;
            TRY(self->visitor->data(self->context, data, taken));
            if (!self->data_left) TRY(self->visitor->end(self->context, &self->member));
        } else if (self->padding_left) {
            taken = (size_t)smaller((int64_t)length, self->padding_left);
            self->padding_left -= (int64_t)taken;
        } else {
            taken = (size_t)smaller((int64_t)length, (int64_t)(TAR_BLOCK - self->header_filled));
            memcpy(self->member.header + self->header_filled, data, taken);
            self->header_filled += taken;
            if (self->header_filled == TAR_BLOCK) TRY(begin_member(self));
        }
    }
    return NULL;
}

Error *tar_check_end(const TarParser *parser) {
    return parser->ended ? NULL : error_new(REASON_BACKUP_DAMAGED, "the base backup's tar is cut short");
}

static void seal(TarMember *member) {
    snprintf((char *)member->header + CHECKSUM_AT, CHECKSUM_SIZE, "%06o", checksum_of(member->header) & 0777777);
}

Error *tar_rename(TarMember *member, const char *name) {
    size_t length = strlen(name);
    if (length >= TAR_NAME_SIZE)
        return error_new_as(ERROR_PERMANENT, REASON_DUMP_FAILED, "the name \"%s\" is too long for a base backup", name);
    memset(member->header, 0, TAR_NAME_SIZE);
    memcpy(member->header, name, length + 1);
    memcpy(member->name, name, length + 1);
    seal(member);
    return NULL;
}

void tar_retype(TarMember *member, char type, int64_t size) {
    member->type = type;
    member->size = size;
    member->header[TYPE_AT] = (uint8_t)type;
    memset(member->header + TYPE_AT + 1, 0, TAR_NAME_SIZE); // a link's target
    snprintf((char *)member->header + MODE_AT, MODE_SIZE, "%07o", type == TAR_DIRECTORY ? 0700 : 0600);
    snprintf((char *)member->header + SIZE_AT, SIZE_SIZE, "%011llo", (unsigned long long)size & 077777777777);
    seal(member);
}

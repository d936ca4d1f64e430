// Results on standard output.
#pragma once

#include "common/base/json.h"

#include <stdio.h>

void output_json(const Json *value);
void output_owned_json(Json *value); // and frees it

// Aligned columns. The first row is the header.
typedef struct {
    size_t columns;
    Strings cells;
} Table;
void table_add(Table *table, const char *const *cells); // up to a NULL
#define TABLE_ROW(table, ...) table_add(table, (const char *const[]){__VA_ARGS__, NULL})
void table_print(Table *table, FILE *stream); // and frees it

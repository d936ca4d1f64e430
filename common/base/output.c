#include "common/base/output.h"

void output_json(const Json *value) {
    auto_free char *text = json_print_pretty(value);
    puts(text);
}

void output_owned_json(Json *value) {
    output_json(value);
    cJSON_Delete(value);
}

void table_add(Table *table, const char *const *cells) {
    for (table->columns = 0; cells[table->columns]; table->columns++)
        strings_take(&table->cells, text_printable(text_copy(cells[table->columns])));
}

void table_print(Table *table, FILE *stream) {
    auto_free int *widths = allocate(table->columns * sizeof *widths);
    for (size_t i = 0; i < table->cells.count; i++)
        widths[i % table->columns] = (int)larger(widths[i % table->columns], (int64_t)strlen(table->cells.items[i]));
    for (size_t row = 0; row < table->cells.count; row += table->columns) {
        auto_buffer Buffer line = {0};
        for (size_t column = 0; column < table->columns; column++)
            buffer_format(&line, "%-*s  ", widths[column], table->cells.items[row + column]);
        fprintf(stream, "%s\n", line.data ? text_trim(line.data) : "");
    }
    strings_free(&table->cells);
}

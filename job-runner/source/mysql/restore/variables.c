#include "job-runner/source/mysql/restore/variables.h"

Error *target_variables_read(const MySql *server, TargetVariables *variables) {
    auto_json Json *reply = json_object();
    TRY(mysql_pairs(
        server, NULL,
        "SHOW VARIABLES WHERE variable_name IN ('lower_case_table_names', 'max_allowed_packet', 'log_bin', "
        "'log_bin_trust_function_creators', 'read_only', 'super_read_only', 'innodb_strict_mode', "
        "'sql_require_primary_key', 'sql_generate_invisible_primary_key', 'restrict_fk_on_non_standard_key')",
        reply));
    *variables =
        (TargetVariables){.max_allowed_packet = strtoll(json_text(reply, "max_allowed_packet"), NULL, 10),
                          .folds_table_names = !json_is(reply, "lower_case_table_names", "0"),
                          .read_only = json_is(reply, "read_only", "ON"),
                          .super_read_only = json_is(reply, "super_read_only", "ON"),
                          .log_bin = json_is(reply, "log_bin", "ON"),
                          .trusts_function_creators = json_is(reply, "log_bin_trust_function_creators", "ON"),
                          .innodb_strict_mode = json_is(reply, "innodb_strict_mode", "ON"),
                          .requires_primary_key = json_is(reply, "sql_require_primary_key", "ON"),
                          .generates_invisible_primary_key = json_is(reply, "sql_generate_invisible_primary_key", "ON"),
                          .restricts_foreign_keys = json_is(reply, "restrict_fk_on_non_standard_key", "ON")};
    return NULL;
}

// Keeps secret values out of errors and logs, even when a server or a tool echoes them.
#pragma once

// Values under four characters are ignored: hiding them would garble messages and give them away.
void redact_register(const char *secret);
char *redact(const char *text); // a new string

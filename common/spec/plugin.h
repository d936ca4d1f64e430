// What the controller and kubectl holdfast agree on.
#pragma once

#define PLUGIN_SECRET_PREFIX "holdfast-key-" // of the Secret that the plugin deletes when its restore ends

// In status.undo, these stand for files that only the person has.
#define UNDO_KEY_FILE "KEY_FILE"
#define UNDO_PASSPHRASE_FILE "PASSPHRASE_FILE"
#define UNDO_PASSWORD_FILE "PASSWORD_FILE"

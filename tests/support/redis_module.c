// The smallest Redis module that leaves data of its own in a snapshot. Debian ships no header for modules.
#include <stdint.h>

enum { API_VERSION = 1, METHODS_VERSION = 2, AFTER_KEYS = 2 };

typedef struct {
    uint64_t version;
    void *for_keys[6];
    int (*load)(void *file, int encoding, int when);
    void (*save)(void *file, int when);
    int when;
} Methods;

static void (*save_number)(void *file, uint64_t number);
static uint64_t (*load_number)(void *file);

static void save(void *file, int when) {
    save_number(file, (uint64_t)when);
}

static int load(void *file, int encoding, int when) {
    return encoding != 0 || load_number(file) != (uint64_t)when;
}

int RedisModule_OnLoad(void *context);
int RedisModule_OnLoad(void *context) {
    int (*find)(const char *name, void *function) = *(int (**)(const char *, void *))context;
    void (*name)(void *context, const char *name, int version, int api_version) = 0;
    void *(*add_type)(void *context, const char *name, int encoding, Methods *methods) = 0;
    find("RedisModule_SetModuleAttribs", &name);
    find("RedisModule_CreateDataType", &add_type);
    find("RedisModule_SaveUnsigned", &save_number);
    find("RedisModule_LoadUnsigned", &load_number);
    name(context, "counter", 1, API_VERSION);
    return !add_type(context, "counter00", 0,
                     &(Methods){.version = METHODS_VERSION, .load = load, .save = save, .when = AFTER_KEYS});
}

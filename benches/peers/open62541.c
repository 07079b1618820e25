/* The benchmark's fleet in open62541: every variable counts up once a second.
 * Usage: peer PORT METERS CHANNEL... */

#include <open62541/server.h>
#include <open62541/server_config_default.h>
#include <stdio.h>
#include <stdlib.h>

static UA_NodeId *variables;
static size_t count;

static void change_all(UA_Server *server, void *unused) {
    static UA_Float tick;
    tick += 1;
    UA_DataValue value = {.hasValue = true, .hasSourceTimestamp = true, .sourceTimestamp = UA_DateTime_now()};
    UA_Variant_setScalar(&value.value, &tick, &UA_TYPES[UA_TYPES_FLOAT]);
    for (size_t i = 0; i < count; i++)
        UA_Server_writeDataValue(server, variables[i], value);
}

static void add_meter(UA_Server *server, UA_UInt16 ns, int number, char **channels) {
    char name[32], path[64];
    snprintf(name, sizeof name, "m%d", number);
    UA_NodeId meter = UA_NODEID_STRING(ns, name);
    UA_Server_addObjectNode(server, meter, UA_NS0ID(OBJECTSFOLDER), UA_NS0ID(ORGANIZES),
                            UA_QUALIFIEDNAME(ns, name), UA_NS0ID(BASEOBJECTTYPE),
                            UA_ObjectAttributes_default, NULL, NULL);
    for (; *channels; channels++) {
        UA_Float zero = 0;
        UA_VariableAttributes attributes = UA_VariableAttributes_default;
        attributes.dataType = UA_TYPES[UA_TYPES_FLOAT].typeId;
        UA_Variant_setScalar(&attributes.value, &zero, &UA_TYPES[UA_TYPES_FLOAT]);
        snprintf(path, sizeof path, "%s.%s", name, *channels);
        UA_Server_addVariableNode(server, UA_NODEID_STRING(ns, path), meter, UA_NS0ID(HASCOMPONENT),
                                  UA_QUALIFIEDNAME(ns, *channels), UA_NS0ID(BASEDATAVARIABLETYPE),
                                  attributes, NULL, &variables[count++]);
    }
}

int main(int argc, char **argv) {
    if (argc < 4)
        return 2;
    int meters = atoi(argv[2]);
    UA_Server *server = UA_Server_new();
    UA_ServerConfig *config = UA_Server_getConfig(server);
    char url[64];
    snprintf(url, sizeof url, "opc.tcp://127.0.0.1:%d", atoi(argv[1]));
    UA_Array_delete(config->serverUrls, config->serverUrlsSize, &UA_TYPES[UA_TYPES_STRING]);
    config->serverUrls = UA_String_new();
    config->serverUrls[0] = UA_STRING_ALLOC(url);
    config->serverUrlsSize = 1;
    /* With a sampling interval of 0, a write notifies at once and nothing is sampled. */
    config->samplingIntervalLimits.min = 0;

    UA_UInt16 ns = UA_Server_addNamespace(server, "urn:meterua:meters");
    variables = calloc((size_t)meters * (argc - 3), sizeof *variables);
    for (int number = 0; number < meters; number++)
        add_meter(server, ns, number, argv + 3);
    UA_Server_addRepeatedCallback(server, change_all, NULL, 1000, NULL);
    return UA_Server_runUntilInterrupt(server) != UA_STATUSCODE_GOOD;
}

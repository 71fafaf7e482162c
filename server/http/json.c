#include "http/json.h"

#include <ctype.h>
#include <inttypes.h>
#include <math.h>
#include <stdbool.h>
#include <string.h>

#include "kalmand/v1/kalmand.pb-c.h"

enum { NAME_BYTES = 64 };

json_t *json_with(json_t *object, const char *key, json_t *value)
{
    if (json_object_set_new(object, key, value) != 0) {
        json_decref(object);
        return NULL;
    }
    return object;
}

json_t *json_with_item(json_t *array, json_t *item)
{
    if (json_array_append_new(array, item) != 0) {
        json_decref(array);
        return NULL;
    }
    return array;
}

json_t *json_of_number(double value)
{
    return isfinite(value) ? json_real(value) : json_null();
}

json_t *json_of_nanoseconds(int64_t ns)
{
    return json_sprintf("%" PRId64, ns);
}

json_t *json_of_enum(const ProtobufCEnumDescriptor *type, int value)
{
    const ProtobufCEnumValue *known = protobuf_c_enum_descriptor_get_value(type, value);
    if (known == NULL) {
        return json_null();
    }

    /* Each enum starts with PREFIX_UNSPECIFIED, which tells how much to leave off. */
    const char *name = known->name + strlen(type->values[0].name) - strlen("UNSPECIFIED");
    char lower[NAME_BYTES];
    size_t length = strnlen(name, sizeof lower);
    for (size_t i = 0; i < length; i++) {
        lower[i] = (char)(name[i] == '_' ? '-' : tolower((unsigned char)name[i]));
    }
    return json_stringn(lower, length);
}

static bool is_time(const ProtobufCFieldDescriptor *field)
{
    return field->descriptor == &kalmand__v1__time__descriptor;
}

static bool is_nanoseconds(const ProtobufCFieldDescriptor *field)
{
    const char *unit = strrchr(field->name, '_');
    return unit != NULL && strcmp(unit, "_ns") == 0;
}

static json_t *json_of_child(const ProtobufCFieldDescriptor *field, const ProtobufCMessage *child)
{
    if (child == NULL) {
        return json_null();
    }
    return is_time(field) ? json_of_nanoseconds(((const Kalmand__V1__Time *)child)->ns)
                          : json_of_message(child);
}

/* `values` is an array of the field's type. The cases are the types that the schema reports in. */
static json_t *json_of_value(const ProtobufCFieldDescriptor *field, const void *values, size_t i)
{
    switch (field->type) {
    case PROTOBUF_C_TYPE_DOUBLE:
        return json_of_number(((const double *)values)[i]);
    case PROTOBUF_C_TYPE_BOOL:
        return json_boolean(((const protobuf_c_boolean *)values)[i]);
    case PROTOBUF_C_TYPE_SINT32:
        return json_integer(((const int32_t *)values)[i]);
    case PROTOBUF_C_TYPE_UINT32:
        return json_integer(((const uint32_t *)values)[i]);
    case PROTOBUF_C_TYPE_UINT64:
    case PROTOBUF_C_TYPE_INT64:
    case PROTOBUF_C_TYPE_SINT64:
    case PROTOBUF_C_TYPE_SFIXED64: {
        int64_t value = ((const int64_t *)values)[i];
        return is_nanoseconds(field) ? json_of_nanoseconds(value) : json_integer(value);
    }
    case PROTOBUF_C_TYPE_ENUM:
        return json_of_enum(field->descriptor, ((const int *)values)[i]);
    case PROTOBUF_C_TYPE_STRING:
        return json_string(((const char *const *)values)[i]);
    case PROTOBUF_C_TYPE_MESSAGE:
        return json_of_child(field, ((const ProtobufCMessage *const *)values)[i]);
    default:
        return json_null();
    }
}

static json_t *json_of_field(const ProtobufCMessage *message, const ProtobufCFieldDescriptor *field)
{
    const void *member = (const char *)message + field->offset;
    if (field->label != PROTOBUF_C_LABEL_REPEATED) {
        return json_of_value(field, member, 0);
    }

    const size_t *count = (const void *)((const char *)message + field->quantifier_offset);
    json_t *array = json_array();
    for (size_t i = 0; i < *count; i++) {
        array = json_with_item(array, json_of_value(field, *(const void *const *)member, i));
    }
    return array;
}

json_t *json_of_message(const ProtobufCMessage *message)
{
    json_t *object = json_object();
    for (size_t i = 0; i < message->descriptor->n_fields; i++) {
        const ProtobufCFieldDescriptor *field = &message->descriptor->fields[i];
        char key[NAME_BYTES];
        snprintf(key, sizeof key, "%s%s", field->name, is_time(field) ? "_ns" : "");
        object = json_with(object, key, json_of_field(message, field));
    }
    return object;
}

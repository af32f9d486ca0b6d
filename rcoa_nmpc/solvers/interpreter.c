/* Functions that Python calls as its own, which is several times quicker than through ctypes.
 *
 * It needs no header of Python's: interpreter.py fills in the few functions of the stable ABI that are used.
 */
#include <stdint.h>
#include <string.h>

typedef struct Object Object;

struct {
  void* (*pointer_of)(Object*);
  Object* (*call)(Object*);
  Object* (*attribute_of)(Object*, Object* name);
  double (*float_of)(Object*);
  Object* (*truth)(long);
  void (*release)(Object*);
  void (*clear_error)(void);
  Object *float_types[2], *array_type, *doubles;
  int64_t header_size; /* an object's header ends with its type */
} python;

/* A test, a job, or a call back into Python. One that is none of these ends a chain. chain.py lays them out. */
typedef struct { void (*function)(const void*); void* job; const double *value, *bound; int64_t skipped; } Link;

static Object* run_chain(Object* links, Object* unused) {
  for (const Link* link = python.pointer_of(links);; ++link) {
    if (link->value) link += *link->value < *link->bound ? 0 : link->skipped;
    else if (link->function) link->function(link->job);
    else if (!link->job) return python.truth(1);
    else {
      Object* result = python.call(link->job);
      if (!result) return 0;
      python.release(result);
    }
  }
}

/* What follows an array's header, in the ABI of NumPy 1 and 2. */
typedef struct { char* data; int rank; intptr_t *shape, *strides; Object *base, *kind; } Array;
/* A length of 0 stands for a float. A field without a name ends the list. */
typedef struct { Object* name; double* to; int64_t length; } Field;

static int copy_field(const Field* field, Object* value) {
  const char* body = (const char*)value + python.header_size;
  const Object* type = ((Object* const*)body)[-1];
  if (!field->length) {
    if (type != python.float_types[0] && type != python.float_types[1]) return 0;
    return *field->to = python.float_of(value), 1;
  }
  const Array* array = (const Array*)body;
  if (type != python.array_type || array->kind != python.doubles || array->rank != 1 || *array->shape != field->length) return 0;
  for (int64_t i = 0; i < field->length; ++i) memcpy(field->to + i, array->data + i * *array->strides, sizeof(double));
  return 1;
}

static Object* read_fields(Object* fields, Object* owner) {
  for (const Field* field = python.pointer_of(fields); field->name; ++field) {
    Object* value = python.attribute_of(owner, field->name);
    if (!value) return python.clear_error(), python.truth(0);
    const int is_copied = copy_field(field, value);
    python.release(value);
    if (!is_copied) return python.truth(0);
  }
  return python.truth(1);
}

typedef struct { const char* name; Object* (*function)(Object*, Object*); int flags; const char* doc; } Method;
enum { NO_ARGUMENT = 4, ONE_ARGUMENT = 8 };

const Method chain = {"chain", run_chain, NO_ARGUMENT}, reader = {"reader", read_fields, ONE_ARGUMENT};

/* The Python object around a Kernel. The buffer protocol keeps it free of NumPy's ABI. */
#ifndef PROXYCBF_MODULE_H
#define PROXYCBF_MODULE_H

#include "kernel.h"

#define NUMBER_FIELD(group, kind, name) FIELD_##group##_##name,
#define NUMBER_FIELDS(group) FIELDS_##group(NUMBER_FIELD, group)
enum { GROUPS(NUMBER_FIELDS) FIELD_COUNT };
#define NUMBER_GROUP(group) GROUP_##group,
enum { GROUPS(NUMBER_GROUP) GROUP_COUNT };

typedef struct {
  PyObject ob_base;
  Kernel kernel;
  unsigned configured;          /* a bit for each group */
  Py_buffer views[FIELD_COUNT]; /* which keep the shared arrays alive */
} KernelObject;

/* Open an array of `size` doubles, or of any size for −1. Returns 0 with an exception set. */
int open_array(PyObject *object, const char *name, int size, Py_buffer *view);
extern PyMethodDef step_methods[];
PyObject *configure(KernelObject *self, PyObject *args, PyObject *keywords);

#endif

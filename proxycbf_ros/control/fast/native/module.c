/* The module, and how a Kernel is configured. */
#include "module.h"

#include <stddef.h>

enum { IS_NUMBER, IS_VECTOR, IS_MATRIX, IS_TRIPLE, IS_CELL, IS_TABLE };
typedef struct {
  int group, kind;
  const char *name;
  size_t offset;
} Field;

#define DESCRIBE_FIELD(group, kind, name) \
  {GROUP_##group, IS_##kind, #name, offsetof(Kernel, group.name)},
#define DESCRIBE_FIELDS(group) FIELDS_##group(DESCRIBE_FIELD, group)
static const Field FIELDS[] = {GROUPS(DESCRIBE_FIELDS)};
#define NAME_GROUP(group) #group,
static const char *const GROUP_NAMES[] = {GROUPS(NAME_GROUP)};

int open_array(PyObject *object, const char *name, int size, Py_buffer *view) {
  if (PyObject_GetBuffer(object, view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT) == 0) {
    int is_double = view->format[0] == 'd' && !view->format[1];
    if (is_double && (size < 0 || view->len == size * (Py_ssize_t)sizeof(double))) return 1;
    PyBuffer_Release(view);
  }
  PyErr_Format(PyExc_ValueError, "%s is no contiguous float64 array of the right size", name);
  return 0;
}

static int set_field(KernelObject *self, int index, PyObject *value) {
  const Field *field = &FIELDS[index];
  void *home = (char *)&self->kernel + field->offset;
  if (field->kind == IS_NUMBER) {
    *(double *)home = PyFloat_AsDouble(value);
    return !PyErr_Occurred();
  }
  int n = self->kernel.n, sizes[] = {0, n, n * n, 3, 1, -1};
  Py_buffer view = {0};
  int absent = field->kind == IS_TABLE && value == Py_None;
  if (!absent && !open_array(value, field->name, sizes[field->kind], &view)) return 0;
  PyBuffer_Release(&self->views[index]);
  self->views[index] = view;
  if (field->kind == IS_TABLE)
    *(Table *)home = (Table){view.buf, (int)(view.len / (Py_ssize_t)sizeof(double))};
  else
    *(double **)home = view.buf;
  return 1;
}

/* Whether every index in a group's tables points at something. */
static int fits(Kernel *k, int group) {
  const Link *links = (const Link *)k->model.links.data;
  int count = COUNT(k->model.links, Link);
  switch (group) {
    case GROUP_model:
      EACH(j, count)
        if (!(links[j].parent < j && 0 <= links[j].index && links[j].index < k->n)) return 0;
      return count <= MAX_JOINTS;
    case GROUP_tracking:
      return !k->tracking.tip.data ||
             (k->tracking.tip.size == DOUBLES(Frame) && k->tracking.tip.data[0] < count);
    case GROUP_load:
      return !k->load.unit_links.data || k->load.unit_links.size == k->model.links.size;
    case GROUP_stop:
      return k->stop.trial.size == PLAN_ROWS * k->n && k->stop.kept.size == PLAN_ROWS * k->n &&
             k->stop.samples.size >= 3 * (k->n + 1);
    case GROUP_rows:
      return adopt_barriers(k);
    case GROUP_people:
    case GROUP_tool:
      k->gaps_time = NAN;
      return tool_fits(k);
    default:
      return 1;
  }
}

PyObject *configure(KernelObject *self, PyObject *args, PyObject *keywords) {
  const char *name;
  PyObject *twin;
  if (!PyArg_ParseTuple(args, "sO", &name, &twin)) return NULL;
  int group = 0;
  while (group < GROUP_COUNT && strcmp(GROUP_NAMES[group], name)) group++;
  if (group == GROUP_COUNT) return PyErr_Format(PyExc_ValueError, "%s is no group", name);
  /* Other groups' tables point into the model's. */
  self->configured &= group == GROUP_model ? 1u << GROUP_proxy : ~(1u << group);
  Py_ssize_t unused = keywords ? PyDict_Size(keywords) : 0;
  EACH(index, FIELD_COUNT) {
    if (FIELDS[index].group != group) continue;
    PyObject *given = keywords ? PyDict_GetItemString(keywords, FIELDS[index].name) : NULL;
    PyObject *value = given ? Py_NewRef(given) : PyObject_GetAttrString(twin, FIELDS[index].name);
    int set = value && set_field(self, index, value);
    Py_XDECREF(value);
    if (!set) return NULL;
    unused -= given != NULL;
  }
  if (unused) return PyErr_Format(PyExc_ValueError, "a keyword is no field of %s", name);
  if (!fits(&self->kernel, group))
    return PyErr_Format(PyExc_ValueError, "a table of %s does not fit the arm", name);
  self->configured |= 1u << group;
  Py_RETURN_NONE;
}

static PyObject *create(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
  int n;
  if (!PyArg_ParseTuple(args, "i", &n)) return NULL;
  if (n < 1 || n > MAX_JOINTS) return PyErr_Format(PyExc_ValueError, "cannot take %d joints", n);
  KernelObject *self = (KernelObject *)type->tp_alloc(type, 0);
  if (self) self->kernel.n = n;
  return (PyObject *)self;
}

static void destroy(PyObject *object) {
  KernelObject *self = (KernelObject *)object;
  EACH(index, FIELD_COUNT) PyBuffer_Release(&self->views[index]);
  free_barriers(&self->kernel);
  Py_TYPE(object)->tp_free(object);
}

static PyTypeObject kernel_type = {
    .ob_base = {PyObject_HEAD_INIT(NULL) 0},
    .tp_name = "_kernel.Kernel",
    .tp_basicsize = sizeof(KernelObject),
    .tp_flags = Py_TPFLAGS_DEFAULT,
    .tp_new = create,
    .tp_dealloc = destroy,
    .tp_methods = step_methods,
};

static PyObject *call_separate(PyObject *Py_UNUSED(module), PyObject *args) {
  PyObject *objects[3];
  Py_buffer views[3] = {{0}};
  if (!PyArg_ParseTuple(args, "OOO", objects, objects + 1, objects + 2)) return NULL;
  int valid = 1;
  EACH(i, 3) valid = valid && open_array(objects[i], "an argument", i ? 3 : -1, views + i);
  int count = (int)(views[0].len / (Py_ssize_t)sizeof(Vec));
  if (valid && (!count || views[2].readonly)) {
    PyErr_SetString(PyExc_ValueError, "give a corner, and an array to write to");
    valid = 0;
  }
  const Mat same = {{1, 0, 0}, {0, 1, 0}, {0, 0, 1}};
  if (valid)
    *(Vec *)views[2].buf = separate(views[0].buf, count, &same, (Vec){0}, *(Vec *)views[1].buf);
  EACH(i, 3) PyBuffer_Release(views + i);
  return valid ? Py_NewRef(Py_None) : NULL;
}

static PyMethodDef functions[] = {{"separate", call_separate, METH_VARARGS, NULL}, {0}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_kernel",
                                 .m_methods = functions};

PyMODINIT_FUNC PyInit__kernel(void) {
  PyObject *module = PyModule_Create(&definition);
  if (module &&
      (PyModule_AddIntMacro(module, MAX_JOINTS) || PyModule_AddType(module, &kernel_type)))
    Py_CLEAR(module);
  return module;
}

/* The module, and its arguments. The buffer protocol keeps it free of NumPy's ABI. */
#include "kernel.h"

static int refuse(const char *reason) {
  PyErr_SetString(PyExc_ValueError, reason);
  return -1;
}

int sized(Arg arg, size_t doubles) {
  return (size_t)arg.size == doubles || refuse("an array has the wrong size") + 1;
}

static int read_array(PyObject *object, Arg *arg) {
  Py_buffer view;
  if (PyObject_GetBuffer(object, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT) < 0) return -1;
  int is_double = view.format[0] == 'd' && !view.format[1];
  /* The caller holds the array, and the GIL is kept, so the memory outlives the view. */
  arg->data = view.buf;
  arg->size = (int)(view.len / (Py_ssize_t)sizeof(double));
  PyBuffer_Release(&view);
  return is_double ? 0 : refuse("an array is not of float64");
}

int parse(PyObject *const *objects, Py_ssize_t count, const char *format, Arg *args) {
  int n = -1;
  if ((size_t)count != strlen(format)) return refuse("wrong number of arguments");
  EACH(i, count) {
    args[i] = (Arg){0.0, NULL, 0};
    if (format[i] == 'f') {
      args[i].value = PyFloat_AsDouble(objects[i]);
      if (args[i].value == -1.0 && PyErr_Occurred()) return -1;
    } else if (objects[i] != Py_None && read_array(objects[i], &args[i]) < 0) {
      return -1;
    }
    if (format[i] == 'v' && n < 0) n = args[i].size;
  }
  if (n < 1 || n > MAX_JOINTS) return refuse("unsupported number of joints");
  EACH(i, count) {
    int square = format[i] == 'm' || (format[i] == 'M' && args[i].data);
    int vector = format[i] == 'v' || (format[i] == 'V' && args[i].data);
    if ((vector && !sized(args[i], n)) || (square && !sized(args[i], n * n))) return -1;
  }
  return n;
}

#define ENTRY(name) \
  { #name, (PyCFunction)(void (*)(void))name, METH_FASTCALL, NULL }

static PyMethodDef functions[] = {
    ENTRY(advance_proxy), ENTRY(toward_point),   ENTRY(toward_pose),
    ENTRY(cascade),       {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_kernel",
                                 .m_methods = functions};

PyMODINIT_FUNC PyInit__kernel(void) {
  PyObject *module = PyModule_Create(&definition);
  if (module &&
      (PyModule_AddIntMacro(module, MAX_JOINTS) || PyModule_AddIntMacro(module, MAX_ROWS)))
    Py_CLEAR(module);
  return module;
}

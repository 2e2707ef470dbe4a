/* core.h for Python, so that the simulator runs the code that runs in the controller manager. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "core.h"

/* The caller keeps the watchdog in a bytearray, and gives all arrays as bytes of doubles. */
static Watchdog *watchdog_in(PyObject *memory) {
  if (PyByteArray_Size(memory) == sizeof(Watchdog)) return (Watchdog *)PyByteArray_AsString(memory);
  PyErr_SetString(PyExc_ValueError, "that is no watchdog");
  return NULL;
}

static PyObject *doubles_or_none(const double *values, int count) {
  if (!values) Py_RETURN_NONE;
  return PyBytes_FromStringAndSize((const char *)values, count * (Py_ssize_t)sizeof(double));
}

static PyObject *start(PyObject *Py_UNUSED(module), PyObject *args) {
  int joints, interface;
  double period;
  if (!PyArg_ParseTuple(args, "iid", &joints, &interface, &period)) return NULL;
  if (joints < 1 || joints > WATCHDOG_MAX_JOINTS)
    return PyErr_Format(PyExc_ValueError, "cannot take %d joints", joints);
  PyObject *memory = PyByteArray_FromStringAndSize(NULL, sizeof(Watchdog));
  if (memory) watchdog_start(watchdog_in(memory), joints, interface, period);
  return memory;
}

static PyObject *offer(PyObject *Py_UNUSED(module), PyObject *args) {
  PyObject *memory;
  const char *data;
  Py_ssize_t size;
  double now;
  if (!PyArg_ParseTuple(args, "Yy#d", &memory, &data, &size, &now)) return NULL;
  Watchdog *w = watchdog_in(memory);
  if (!w) return NULL;
  return PyLong_FromLong(watchdog_offer(w, (const double *)data, (int)(size / 8), now));
}

static PyObject *update(PyObject *Py_UNUSED(module), PyObject *args) {
  PyObject *memory;
  const char *position, *velocity, *commands;
  Py_ssize_t sizes[3];
  double now, report[WATCHDOG_REPORT_SIZE(WATCHDOG_MAX_JOINTS)];
  if (!PyArg_ParseTuple(args, "Yy#y#y#d", &memory, &position, sizes, &velocity, sizes + 1,
                        &commands, sizes + 2, &now))
    return NULL;
  Watchdog *w = watchdog_in(memory);
  if (!w) return NULL;
  if (sizes[0] != 8 * w->joints || sizes[1] != sizes[0] || sizes[2] != sizes[0])
    return PyErr_Format(PyExc_ValueError, "give %d positions, velocities and commands", w->joints);
  watchdog_find(w, (const double *)commands, (const double *)position);
  const double *torque = watchdog_update(w, (const double *)position, (const double *)velocity);
  const double *due = watchdog_report(w, now, report) ? report : NULL;
  return Py_BuildValue("NN", doubles_or_none(torque, w->joints),
                       doubles_or_none(due, WATCHDOG_REPORT_SIZE(w->joints)));
}

static PyMethodDef FUNCTIONS[] = {
    {"start", start, METH_VARARGS, NULL},
    {"offer", offer, METH_VARARGS, NULL},
    {"update", update, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
static PyModuleDef MODULE = {
    PyModuleDef_HEAD_INIT, "_watchdog", NULL, -1, FUNCTIONS, NULL, NULL, NULL, NULL};

PyMODINIT_FUNC PyInit__watchdog(void) { return PyModule_Create(&MODULE); }

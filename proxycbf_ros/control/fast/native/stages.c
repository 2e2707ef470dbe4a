/* The calls of a step. _kernel.pyi names their arguments. */
#include "module.h"

typedef struct {
  double value, *data;
  int size;
} Arg;

/* One letter an argument: f a number, v n doubles, m n·n, a digit that many, and a any number.
 * After a question mark it may be None, which has no data. Returns NULL with an exception set. */
static Kernel *parse(KernelObject *self, PyObject *const *objects, Py_ssize_t count,
                     const char *format, Arg *args) {
  int n = self->kernel.n, i = 0;
  if ((self->configured | 1u << GROUP_headroom) != (1u << GROUP_COUNT) - 1u) {
    PyErr_SetString(PyExc_ValueError, "the kernel is not configured");
    return NULL;
  }
  for (; *format && i < count; format++, i++) {
    int optional = *format == '?';
    char kind = *(format += optional);
    args[i] = (Arg){0.0, NULL, 0};
    if (kind == 'f') {
      if ((args[i].value = PyFloat_AsDouble(objects[i])) == -1.0 && PyErr_Occurred()) return NULL;
    } else if (!optional || objects[i] != Py_None) {
      Py_buffer view;
      int size = kind == 'v' ? n : kind == 'm' ? n * n : kind == 'a' ? -1 : kind - '0';
      if (!open_array(objects[i], "an argument", size, &view)) return NULL;
      /* The caller holds the array, and the GIL is kept, so the memory outlives the view. */
      args[i] = (Arg){0.0, view.buf, (int)(view.len / (Py_ssize_t)sizeof(double))};
      PyBuffer_Release(&view);
    }
  }
  if (!*format && i == count) return &self->kernel;
  PyErr_SetString(PyExc_TypeError, "wrong number of arguments");
  return NULL;
}

#define METHOD(name) \
  static PyObject *call_##name(KernelObject *self, PyObject *const *objects, Py_ssize_t count)
/* Declares the kernel `k` and the arguments `a`. */
#define ARGUMENTS(format)                             \
  Arg a[sizeof format];                               \
  Kernel *k = parse(self, objects, count, format, a); \
  if (!k) return NULL

static PyObject *refuse(const char *reason) {
  PyErr_SetString(PyExc_ValueError, reason);
  return NULL;
}

/* The active rows' codes, or None if there is no answer. */
static PyObject *as_tuple(const int *codes, int count) {
  if (count < 0) Py_RETURN_NONE;
  PyObject *tuple = PyTuple_New(count);
  for (int i = 0; tuple && i < count; i++) {
    PyObject *code = PyLong_FromLong(codes[i]);
    if (code)
      PyTuple_SET_ITEM(tuple, i, code);
    else
      Py_CLEAR(tuple);
  }
  return tuple;
}

METHOD(advance) {
  ARGUMENTS("fvvf");
  return PyFloat_FromDouble(advance(k, a[0].value, a[1].data, a[2].data, a[3].value));
}

METHOD(toward_point) {
  ARGUMENTS("vvv");
  toward_point(k, a[0].data, a[1].data, a[2].data);
  Py_RETURN_NONE;
}

METHOD(along_curve) {
  ARGUMENTS("affv");
  if (a[0].size != 4 * k->n) return refuse("the cubic's array does not fit the arm");
  along_curve(k, a[0].data, a[1].value, a[2].value, a[3].data);
  Py_RETURN_NONE;
}

METHOD(toward_pose) {
  ARGUMENTS("v3?9666f");
  if (!k->tracking.tip.data) return refuse("the arm has no tip");
  toward_pose(k, a[0].data, a[1].data, a[2].data, a[3].data, a[4].data, a[5].data, a[6].value);
  Py_RETURN_NONE;
}

METHOD(toward_twist) {
  ARGUMENTS("a6");
  if (!k->tracking.tip.data) return refuse("the arm has no tip");
  if (a[0].size != DOUBLES(Frame) || !(a[0].data[0] < COUNT(k->model.links, Link)))
    return refuse("the frame's array does not fit the arm");
  toward_twist(k, (const Frame *)a[0].data, a[1].data);
  Py_RETURN_NONE;
}

METHOD(prepare) {
  ARGUMENTS("fffff?a?a");
  int n = k->n;
  double interval = a[1].value, rate = a[3].value;
  Arg matrix = a[5], demand = a[6];
  if (matrix.size != demand.size * n || k->rows.most_rows + demand.size + 5 * n + 3 > MAX_ROWS)
    return refuse("the added rows' arrays do not fit");
  k->time = a[0].value, k->period = a[2].value, k->barrier_rate = rate, k->constraints.count = 0;

  Nearest closest;
  place(&k->arm, k->model.links, k->proxy.q, n);
  if (!add_barrier_rows(k, rate, &closest)) return refuse("a barrier is not finite");
  EACH(r, demand.size) {
    int code = ADDED_CODE(r, COUNT(k->tool.zones, Region), n);
    double *row = add_row(&k->constraints, n, code, demand.data[r]);
    EACH(i, n) row[i] = matrix.data[r * n + i];
  }
  int easing = a[4].value && ease(k);
  model_terms(k);
  EACH(i, n) {
    double held = dot(k->terms.inertia + i * n, k->proxy.acceleration, n) + k->terms.feedforward[i];
    k->torque_drift[i] = (held - k->qp.planned_torque[i]) * k->period / most(interval, k->period);
  }
  if (k->load.unit_links.data) {
    follow_load(k);
    if (self->configured & 1u << GROUP_headroom) add_headroom_rows(k);
  }
  load_problem(k);
  return Py_BuildValue("iddO", closest.barrier, closest.value, closest.margin,
                       easing ? Py_True : Py_False);
}

/* Stages._choose. */
static int choose_within(Kernel *k, const double *nominal, const double *metric, double *last_best,
                         double *best, int *active) {
  if (!k->tool.on) return choose(k, nominal, metric, last_best, best, active);
  double slower[MAX_JOINTS];
  EACH(i, k->n) slower[i] = nominal[i];
  int limit = within_tool(k, slower, metric, last_best != NULL);
  int found = choose(k, slower, metric, last_best, best, active);
  if (found >= 0 && limit >= 0) active[found++] = TOOL_CODE(limit, k->n);
  return found;
}

METHOD(choose) {
  ARGUMENTS("v?mv");
  int active[MAX_ROWS];
  EACH(i, k->n) k->qp.last_best[i] = NAN;
  return as_tuple(active, choose_within(k, a[0].data, a[1].data, NULL, a[2].data, active));
}

METHOD(choose_for) {
  ARGUMENTS("vv");
  double wanted[MAX_JOINTS];
  int active[MAX_ROWS];
  yield_to(k, a[0].data, wanted);
  int found = choose_within(k, wanted, k->qp_inertia, k->qp.last_best, a[1].data, active);
  int passes = found >= 0;
  EACH(i, passes ? k->n : 0) passes &= a[1].data[i] == wanted[i];
  return Py_BuildValue("ON", passes ? Py_True : Py_False, as_tuple(active, found));
}

METHOD(project) {
  ARGUMENTS("v");
  int active[MAX_ROWS], moved, found = project(k, a[0].data, &moved, active);
  return Py_BuildValue("ON", moved ? Py_True : Py_False, as_tuple(active, found));
}

static PyObject *violation(Kernel *k, Table plan, double elapsed, int fresh) {
  int samples, code = check_stop(k, plan.data, elapsed, fresh, &samples);
  return code == NOTHING ? Py_BuildValue("Oi", Py_None, samples)
                         : Py_BuildValue("ii", code, samples);
}

METHOD(try_stop) {
  ARGUMENTS("v");
  plan_stop(k, a[0].data);
  return violation(k, k->stop.trial, -k->period, 1);
}

METHOD(recheck_stop) {
  ARGUMENTS("f");
  return violation(k, k->stop.kept, a[0].value, 0);
}

METHOD(follow_stop) {
  ARGUMENTS("fv");
  follow_stop(k, a[0].value, a[1].data);
  Py_RETURN_NONE;
}

METHOD(pace) {
  ARGUMENTS("vvvff");
  double it[7];
  pace_at(k, a[0].data, a[1].data, a[2].data, a[3].value, a[4].value, it);
  return Py_BuildValue("ddddddd", it[0], it[1], it[2], it[3], it[4], it[5], it[6]);
}

METHOD(leeway) {
  ARGUMENTS("fvvvfffff");
  Passage at = {a[1].data,  a[2].data,  a[3].data,  a[4].value,
                a[5].value, a[6].value, a[7].value, a[8].value};
  double it[5];
  k->time = a[0].value;
  int barrier = leeway_at(k, &at, it);
  return Py_BuildValue("didddd", it[0], barrier, it[1], it[2], it[3], it[4]);
}

METHOD(top) {
  ARGUMENTS("fvvff");
  Top top;
  k->time = a[0].value;
  place_tool(k, a[1].data);
  find_top(k, a[2].data, share_for(k, a[3].value != 0.0), a[4].value, &top);
  return Py_BuildValue("di", top.factor, top.limit);
}

METHOD(values) {
  ARGUMENTS("vfa");
  if (a[2].size != k->rows.barriers.size / 4) return refuse("give one number for each barrier");
  barrier_values(k, a[0].data, a[1].value, a[2].data);
  Py_RETURN_NONE;
}

METHOD(slopes) {
  ARGUMENTS("vfaa");
  if (a[2].size != k->rows.barriers.size / 4 || a[3].size != a[2].size * k->n)
    return refuse("give one number and one gradient for each barrier");
  barrier_slopes(k, a[0].data, a[1].value, a[2].data, a[3].data);
  Py_RETURN_NONE;
}

METHOD(relax) {
  ARGUMENTS("v");
  int active[MAX_ROWS];
  return as_tuple(active, relax(k, a[0].data, active));
}

METHOD(command) {
  ARGUMENTS("fv");
  return PyBool_FromLong(command(k, a[0].value, a[1].data));
}

#define ENTRY(name) {#name, (PyCFunction)(void (*)(void))call_##name, METH_FASTCALL, NULL}

PyMethodDef step_methods[] = {
    {"configure", (PyCFunction)(void (*)(void))configure, METH_VARARGS | METH_KEYWORDS, NULL},
    ENTRY(advance),
    ENTRY(toward_point),
    ENTRY(along_curve),
    ENTRY(toward_pose),
    ENTRY(toward_twist),
    ENTRY(prepare),
    ENTRY(choose),
    ENTRY(choose_for),
    ENTRY(project),
    ENTRY(try_stop),
    ENTRY(recheck_stop),
    ENTRY(follow_stop),
    ENTRY(pace),
    ENTRY(leeway),
    ENTRY(top),
    ENTRY(values),
    ENTRY(slopes),
    ENTRY(relax),
    ENTRY(command),
    {NULL, NULL, 0, NULL},
};

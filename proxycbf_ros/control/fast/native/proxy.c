/* The proxy: proxy.py and proxy_qp.py. */
#include "kernel.h"

#define TAU 6.283185307179586
#define TOLERANCE 1e-7 /* as in proxy_qp.py */

/* Proxy.advance. `out` is q, the drift and μ. */
KERNEL(advance_proxy) {
  Arg a[12];
  int n = parse(objects, count, "fffvvvvvvvva", a);
  if (n < 0 || !sized(a[11], 3 * n)) return NULL;
  double dt = a[0].value, uncertainty = a[1].value, drift_time = a[2].value, *out = a[11].data;
  const double *continuous = a[3].data, *q = a[4].data, *velocity = a[5].data;
  const double *last_q = a[6].data, *last_velocity = a[7].data, *drift = a[8].data;
  EACH(i, n) {
    out[i] = continuous[i] ? q[i] - TAU * nearbyint((q[i] - last_q[i]) / TAU) : q[i];
    double expected = (0.5 * (velocity[i] + last_velocity[i]) + drift[i]) * dt;
    double unexplained = out[i] - last_q[i] - expected;
    out[n + i] = clip(drift[i] + unexplained / most(drift_time, dt), -uncertainty, uncertainty);
    out[2 * n + i] = a[9].data[i] + a[10].data[i] * dt;
  }
  Py_RETURN_NONE;
}

static int satisfied(const double *matrix, const double *demand, int rows, int n, const double *x) {
  EACH(r, rows)
    if (!(dot(matrix + r * n, x, n) - demand[r] >= -TOLERANCE)) return 0;
  return 1;
}

/* ProxyQp.choose, unless the rows conflict. Returns the active rows, where an acceleration limit
 * counts from the end of all rows, to tell it from the velocity limit that shares its row. */
KERNEL(choose) {
  Arg a[13];
  int n = parse(objects, count, "affvMaavvmvvv", a);
  if (n < 0 || !sized(a[0], 5 * n) || !sized(a[5], a[6].size * n)) return NULL;
  const double *limit = a[0].data, *jerk = limit + n, *speed = jerk + n, *spare = speed + n;
  const double *step = spare + n, *nominal = a[3].data, *metric = a[4].data, *velocity = a[7].data;
  const double *previous = a[8].data, *inertia = a[9].data;
  double period = a[1].value, rate = a[2].value, *best = a[12].data;
  int barriers = a[6].size, rows = barriers + 4 * n;
  if (rows > MAX_ROWS) Py_RETURN_NONE;

  double matrix[MAX_ROWS * MAX_JOINTS], demand[MAX_ROWS];
  double *box = matrix + barriers * n, *torques = box + 2 * n * n;
  double *lower = demand + barriers, *upper = lower + n, *below = upper + n, *above = below + n;
  EACH(k, barriers * n) matrix[k] = a[5].data[k];
  EACH(r, barriers) demand[r] = a[6].data[r];
  EACH(i, n) {
    EACH(k, n) {
      box[i * n + k] = i == k, box[(n + i) * n + k] = -(i == k);
      torques[i * n + k] = inertia[i * n + k], torques[(n + i) * n + k] = -inertia[i * n + k];
    }
    lower[i] = clip(-rate * (speed[i] + velocity[i]), -limit[i], limit[i]);
    upper[i] = -clip(rate * (speed[i] - velocity[i]), -limit[i], limit[i]);
    below[i] = least(a[10].data[i] + spare[i], 0.0);
    above[i] = -most(a[11].data[i] - spare[i], 0.0);
    best[i] = metric ? nominal[i] : clip(nominal[i], lower[i], -upper[i]);
  }
  if (!isfinite(dot(nominal, nominal, n))) Py_RETURN_NONE;
  if (!satisfied(matrix, demand, rows, n, best) &&
      !nearest(metric, nominal, matrix, demand, rows, n, best))
    Py_RETURN_NONE;

  int active[MAX_ROWS], found = 0;
  EACH(r, rows)
    if (dot(matrix + r * n, best, n) - demand[r] < 1e-6) {
      int side = r - barriers, full = side >= 0 && side < 2 * n && -demand[r] >= limit[side % n];
      active[found++] = full ? rows + side : r;
    }

  double change[MAX_JOINTS], excess = 0.0;
  EACH(i, n) change[i] = best[i] - previous[i];
  EACH(i, n) {
    excess = most(excess, fabs(change[i]) / jerk[i] / period);
    excess = most(excess, fabs(dot(inertia + i * n, change, n)) / step[i]);
  }
  if (excess > 1.0) {
    double smooth[MAX_JOINTS];
    EACH(i, n) {
      double held = dot(inertia + i * n, previous, n);
      below[i] = clip(below[i], held - step[i], held + step[i]);
      above[i] = -clip(-above[i], held - step[i], held + step[i]);
      best[i] = smooth[i] = previous[i] + change[i] / excess;
    }
    if (!satisfied(matrix, demand, rows, n, best) &&
        !nearest(NULL, smooth, matrix, demand, rows, n, best))
      Py_RETURN_NONE;
  }
  PyObject *result = PyTuple_New(found);
  for (int k = 0; result && k < found; k++) {
    PyObject *index = PyLong_FromLong(active[k]);
    if (index)
      PyTuple_SET_ITEM(result, k, index);
    else
      Py_CLEAR(result);
  }
  return result;
}

/* The proxy: proxy.py and proxy_qp.py. */
#include "kernel.h"

#define TAU 6.283185307179586
#define TOLERANCE 1e-7 /* as in proxy_qp.py */

/* Proxy.advance. `out` is q, the drift, μ, e and the corrected velocity. Returns ‖e‖. */
KERNEL(advance_proxy) {
  Arg a[13];
  int n = parse(objects, count, "ffffvvvvvvvva", a);
  if (n < 0 || !sized(a[12], 5 * n)) return NULL;
  double dt = a[0].value, uncertainty = a[1].value, drift_time = a[2].value, *out = a[12].data;
  const double *continuous = a[4].data, *q = a[5].data, *velocity = a[6].data;
  const double *last_q = a[7].data, *last_velocity = a[8].data, *drift = a[9].data;
  EACH(i, n) {
    out[i] = continuous[i] ? q[i] - TAU * nearbyint((q[i] - last_q[i]) / TAU) : q[i];
    double expected = (0.5 * (velocity[i] + last_velocity[i]) + drift[i]) * dt;
    double unexplained = out[i] - last_q[i] - expected;
    if (fabs(unexplained) > 2.0 * uncertainty * dt + a[3].value) unexplained = 0.0;
    out[n + i] = clip(drift[i] + unexplained / most(drift_time, dt), -uncertainty, uncertainty);
    out[2 * n + i] = a[10].data[i] + a[11].data[i] * dt;
    out[3 * n + i] = velocity[i] - out[2 * n + i];
    out[4 * n + i] = out[2 * n + i] + out[n + i];
  }
  return PyFloat_FromDouble(norm(out + 3 * n, n));
}

static int satisfied(const double *matrix, const double *demand, int rows, int n, const double *x) {
  EACH(r, rows)
    if (!(dot(matrix + r * n, x, n) - demand[r] >= -TOLERANCE)) return 0;
  return 1;
}

int ease(const Step *step, const double *limits, Rows *rows) {
  int n = step->n, changed = 0;
  const double *jerk = limits + n;
  EACH(r, rows->count) {
    const double *row = rows->matrix + r * n;
    double reach = dot(row, step->previous, n);
    EACH(i, n) reach += fabs(row[i]) * 0.5 * step->period * jerk[i];
    if (rows->demand[r] > reach) rows->demand[r] = reach, changed = 1;
  }
  return changed;
}

/* The limits' rows go behind the given ones. */
int choose(const Step *now, const double *limit, double rate, const double *nominal,
           const double *metric, const Rows *given, const Terms *terms, const double *load,
           double *best, int *active) {
  int n = now->n, barriers = given->count, rows = barriers + 4 * n;
  const double *jerk = limit + n, *speed = jerk + n, *spare = speed + n, *step = spare + n;
  const double *velocity = now->velocity, *previous = now->previous, *inertia = terms->inertia;
  double period = now->period, *matrix = given->matrix, *demand = given->demand;
  double *box = matrix + barriers * n, *torques = box + 2 * n * n;
  double *lower = demand + barriers, *upper = lower + n, *below = upper + n, *above = below + n;
  EACH(i, n) {
    EACH(k, n) {
      box[i * n + k] = i == k, box[(n + i) * n + k] = -(i == k);
      torques[i * n + k] = inertia[i * n + k], torques[(n + i) * n + k] = -inertia[i * n + k];
    }
    lower[i] = clip(-rate * (speed[i] + velocity[i]), -limit[i], limit[i]);
    upper[i] = -clip(rate * (speed[i] - velocity[i]), -limit[i], limit[i]);
    double carried = terms->feedforward[i] + load[i];
    below[i] = least(terms->lowest[i] - carried + spare[i], 0.0);
    above[i] = -most(terms->highest[i] - carried - spare[i], 0.0);
    best[i] = metric ? nominal[i] : clip(nominal[i], lower[i], -upper[i]);
  }
  if (!isfinite(dot(nominal, nominal, n))) return -1;
  if (!satisfied(matrix, demand, rows, n, best) &&
      !nearest(metric, nominal, matrix, demand, rows, n, best))
    return -1;

  int found = 0;
  EACH(r, rows)
    if (dot(matrix + r * n, best, n) - demand[r] < 1e-6) {
      int side = r - barriers, full = side >= 0 && side < 2 * n && -demand[r] >= limit[side % n];
      active[found++] = side < 0 ? given->codes[r] : LIMIT_CODE(full ? 4 * n + side : side);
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
      return -1;
  }
  return found;
}

/* The CBF-QP: proxy_qp.py. */
#include "kernel.h"

static int satisfied(const Rows *all, int rows, int n, const double *x) {
  EACH(r, rows)
    if (!(dot(all->matrix + r * n, x, n) - all->demand[r] >= -TOLERANCE)) return 0;
  return 1;
}

int ease(Kernel *k) {
  int n = k->n, changed = 0;
  Rows *rows = &k->constraints;
  EACH(r, rows->count) {
    const double *row = rows->matrix + r * n;
    double reach = dot(row, k->proxy.acceleration, n);
    EACH(i, n) reach += fabs(row[i]) * 0.5 * k->period * k->qp.jerk[i];
    if (rows->demand[r] > reach) rows->demand[r] = reach, changed = 1;
  }
  return changed;
}

/* ProxyQp._constraints: the limits' rows go behind the others. Returns how many there are in all.
 */
static int add_limits(Kernel *k) {
  int n = k->n, barriers = k->constraints.count;
  const double *limit = k->qp.acceleration, *inertia = k->qp_inertia;
  double *box = k->constraints.matrix + barriers * n, *torques = box + 2 * n * n;
  double *lower = k->constraints.demand + barriers, *upper = lower + n;
  double *below = upper + n, *above = below + n, rate = closing_rate(k);
  EACH(i, n) {
    EACH(j, n) {
      box[i * n + j] = i == j, box[(n + i) * n + j] = -(i == j);
      torques[i * n + j] = inertia[i * n + j], torques[(n + i) * n + j] = -inertia[i * n + j];
    }
    lower[i] = clip(-rate * (k->qp.speed[i] + k->proxy.velocity[i]), -limit[i], limit[i]);
    upper[i] = -clip(rate * (k->qp.speed[i] - k->proxy.velocity[i]), -limit[i], limit[i]);
    double carried = k->qp_load[i];
    below[i] = least(k->terms.lowest[i] - carried + k->qp.spare_torque[i], 0.0);
    above[i] = -most(k->terms.highest[i] - carried - k->qp.spare_torque[i], 0.0);
  }
  return barriers + 4 * n;
}

/* ProxyQp._limit_rate. */
static void limit_rate(Kernel *k) {
  int n = k->n;
  double *below = k->constraints.demand + k->constraints.count + 2 * n, *above = below + n;
  EACH(i, n) {
    double held = dot(k->qp_inertia + i * n, k->proxy.acceleration, n);
    double step = k->qp.torque_step[i];
    below[i] = clip(below[i], held - step, held + step);
    above[i] = -clip(-above[i], held - step, held + step);
    held -= k->torque_drift[i], step = k->qp.total_step[i];
    below[i] = clip(below[i], held - step, held + step);
    above[i] = -clip(-above[i], held - step, held + step);
  }
}

/* Limits.toward, in place. */
static void toward(const Kernel *k, const double *previous, double *wanted) {
  int n = k->n;
  double change[MAX_JOINTS], excess = 0.0;
  EACH(i, n) change[i] = wanted[i] - previous[i];
  EACH(i, n) {
    excess = most(excess, fabs(change[i]) / k->qp.jerk[i] / k->period);
    excess = most(excess, fabs(dot(k->qp_inertia + i * n, change, n)) / k->qp.torque_step[i]);
  }
  if (excess > 1.0)
    EACH(i, n) wanted[i] = previous[i] + change[i] / excess;
}

static int list_active(const Kernel *k, int rows, const double *x, int *active) {
  const Rows *all = &k->constraints;
  int n = k->n, found = 0;
  EACH(r, rows)
    if (dot(all->matrix + r * n, x, n) - all->demand[r] < 1e-6) {
      int side = r - all->count;
      int full = side >= 0 && side < 2 * n && -all->demand[r] >= k->qp.acceleration[side % n];
      active[found++] = side < 0 ? all->codes[r] : LIMIT_CODE(full ? 4 * n + side : side);
    }
  return found;
}

/* Move x onto the rows. Returns 0 if they conflict. */
static int onto_rows(const Kernel *k, int rows, double *x, int *moved) {
  const Rows *all = &k->constraints;
  double target[MAX_JOINTS];
  memcpy(target, x, sizeof(double) * (size_t)k->n);
  *moved = !satisfied(all, rows, k->n, x);
  return !*moved || nearest(NULL, target, all->matrix, all->demand, rows, k->n, x);
}

int find_best(Kernel *k, const double *nominal, const double *metric, double *best) {
  const Rows *all = &k->constraints;
  int n = k->n, rows = add_limits(k);
  const double *lower = all->demand + all->count, *upper = lower + n;
  if (!isfinite(dot(nominal, nominal, n))) return 0;
  EACH(i, n) best[i] = metric ? nominal[i] : clip(nominal[i], lower[i], -upper[i]);
  return satisfied(all, rows, n, best) ||
         nearest(metric, nominal, all->matrix, all->demand, rows, n, best);
}

int choose(Kernel *k, const double *nominal, const double *metric, double *last_best, double *best,
           int *active) {
  const Rows *all = &k->constraints;
  int n = k->n, rows = all->count + 4 * n;
  const double *lower = all->demand + all->count;
  if (!find_best(k, nominal, metric, best)) return -1;
  int moved, found = list_active(k, rows, best, active);
  double smooth[MAX_JOINTS];
  memcpy(smooth, best, sizeof(double) * (size_t)n);
  double carried_along[MAX_JOINTS], gap = 0.0, plain_gap = 0.0, excess = 1.0;
  EACH(i, last_best ? n : 0)
    excess = most(fabs(best[i] - last_best[i]) / k->qp.passing_step[i], excess);
  EACH(i, last_best ? n : 0) {
    carried_along[i] = k->proxy.acceleration[i] + (best[i] - last_best[i]) / excess;
    gap = most(gap,
               isnan(last_best[i]) ? INFINITY : fabs(best[i] - carried_along[i]) / k->qp.jerk[i]);
    plain_gap = most(plain_gap, fabs(best[i] - k->proxy.acceleration[i]) / k->qp.jerk[i]);
    last_best[i] = best[i];
  }
  toward(k, last_best && gap < plain_gap + TOLERANCE ? carried_along : k->proxy.acceleration,
         smooth);
  double needed[MAX_JOINTS];
  EACH(i, n) needed[i] = best[i], best[i] = smooth[i];
  limit_rate(k);
  if (onto_rows(k, rows, best, &moved)) return found;

  add_limits(k);
  const double *aim = onto_rows(k, rows, smooth, &moved) ? smooth : needed;
  limit_rate(k);
  return nearest(NULL, aim, all->matrix + all->count * n, lower, 4 * n, n, best) ? found : -1;
}

int project(Kernel *k, double *best, int *moved, int *active) {
  int rows = add_limits(k);
  limit_rate(k);
  return onto_rows(k, rows, best, moved) ? list_active(k, rows, best, active) : -1;
}

int relax(Kernel *k, double *best, int *active) {
  const Rows *all = &k->constraints;
  const double *limit = k->qp.acceleration;
  int n = k->n, barriers = all->count, rows = add_limits(k);
  double braking[MAX_JOINTS], penalty[MAX_ROWS], excess = 1.0;
  limit_rate(k);
  EACH(i, n) {
    braking[i] = -closing_rate(k) * k->proxy.velocity[i];
    excess = most(excess, fabs(braking[i]) / limit[i]);
  }
  EACH(i, n) braking[i] /= excess;
  toward(k, k->proxy.acceleration, braking);

  EACH(r, barriers) penalty[r] = k->qp.penalties[0];
  double *speeds = penalty + barriers, *torques = speeds + 2 * n;
  EACH(i, n) {
    double reach = 0.0;
    EACH(j, n) reach += fabs(k->qp_inertia[i * n + j]) * limit[j];
    speeds[i] = speeds[n + i] = k->qp.penalties[1] / (limit[i] * limit[i]);
    torques[i] = torques[n + i] = k->qp.penalties[2] / (reach * reach);
    best[i] = k->proxy.acceleration[i];
  }
  if (!isfinite(dot(all->demand, all->demand, rows)) ||
      !compromise(limit, braking, all->matrix, all->demand, penalty, rows, n, best))
    return -1;
  return list_active(k, rows, best, active);
}

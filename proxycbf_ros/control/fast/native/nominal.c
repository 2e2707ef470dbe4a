/* The nominal laws: references/reference.py and references/pose.py. */
#include "kernel.h"

/* The gains come first in one array, followed by the speed, acceleration and linear range. */
typedef struct {
  double velocity_gain, approach_rate, damping;
} Gains;

static double approach_velocity(double distance, double rate, double linear_range) {
  double size = fabs(distance), near = least(size, linear_range);
  return copysign(rate * sqrt(near * (2.0 * size - near)), distance);
}

/* Tracking.toward_point. */
KERNEL(toward_point) {
  Arg a[7];
  int n = parse(objects, count, "avvvvvv", a);
  if (n < 0 || !sized(a[0], DOUBLES(Gains) + 3 * n)) return NULL;
  const Gains *gains = (const Gains *)a[0].data;
  const double *speed = a[0].data + DOUBLES(Gains), *top = speed + n, *range = top + n;
  EACH(i, n) {
    double unlimited =
        approach_velocity(a[3].data[i] - a[1].data[i], gains->approach_rate, range[i]) +
        a[4].data[i];
    double wanted = clip(unlimited, -speed[i], speed[i]);
    double ahead = wanted == unlimited ? clip(a[5].data[i], -top[i], top[i]) : 0.0;
    a[6].data[i] = gains->velocity_gain * (wanted - a[2].data[i]) + ahead;
  }
  Py_RETURN_NONE;
}

typedef struct {
  double link;
  Vec translation;
  Mat rotation;
  double rotation_length, error_damping, posture_rate, stall_step, stall_ratio, saddle_curvature;
} Tip;

/* The rotation vector of wanted·actualᵀ. Returns 0 near a half turn, where this form is poor. */
static int turn_between(const Mat *wanted, const Mat *actual, Vec *turn) {
  Mat r = {apply(actual, wanted->x), apply(actual, wanted->y), apply(actual, wanted->z)};
  Vec sine = {(r.z.y - r.y.z) / 2, (r.x.z - r.z.x) / 2, (r.y.x - r.x.y) / 2};
  double cosine = (r.x.x + r.y.y + r.z.z - 1.0) / 2, size = length(sine);
  *turn = size > TINY ? scale(sine, atan2(size, cosine) / size) : sine;
  return cosine > -0.999;
}

/* Remove from `vector` what the Jacobian's rows span. Returns 0 if they are nearly dependent. */
static int keep_spare(double (*jacobian)[MAX_JOINTS], int rows, int n, double *vector) {
  EACH(r, rows) {
    double size = norm(jacobian[r], n);
    if (size < 1e-5) return 0;
    EACH(i, n) jacobian[r][i] /= size;
    for (int k = r + 1; k <= rows; k++) {
      double *other = k < rows ? jacobian[k] : vector, along = dot(jacobian[r], other, n);
      EACH(i, n) other[i] -= along * jacobian[r][i];
    }
  }
  return 1;
}

/* PoseReference._toward, unless the arm may be on a saddle. `out` is the metric and then ν_d. */
KERNEL(toward_pose) {
  Arg a[12];
  Arm arm;
  int n = parse(objects, count, "aaavvvaaafaa", a);
  if (n < 0 || !sized(a[0], DOUBLES(Gains) + 3 * n) || !sized(a[2], DOUBLES(Tip)) ||
      !sized(a[6], 3) || (a[7].data && !sized(a[7], 9)) || !sized(a[8], 6) ||
      !sized(a[10], (n + 1) * n) || !sized(a[11], 3) || !place(&arm, a[1], a[4].data, n))
    return NULL;
  const Gains *gains = (const Gains *)a[0].data;
  const Tip *tip = (const Tip *)a[2].data;
  const double *speed = a[0].data + DOUBLES(Gains), *range = speed + 2 * n, *posture = a[3].data;
  const double *q = a[4].data, *velocity = a[5].data, *twist = a[8].data;
  double elapsed = a[9].value, *metric = a[10].data, *out = metric + n * n;
  int link = (int)tip->link, rows = a[7].data ? 6 : 3;
  if (link < 0 || link >= arm.count) Py_RETURN_NONE;

  Vec here = point_on(&arm, link, tip->translation), errors[2];
  Vec linear[MAX_JOINTS] = {{0}}, angular[MAX_JOINTS] = {{0}}, columns[2][MAX_JOINTS];
  Vec *target = (Vec *)a[11].data;
  *target = add(*(const Vec *)a[6].data, scale(*(const Vec *)twist, elapsed));
  errors[0] = sub(*target, here);
  add_jacobian(&arm, link, here, 1.0, linear);
  couple(&arm, linear, columns[0]);
  if (rows == 6) {
    Mat rotation = compose(&arm.rotation[link], &tip->rotation);
    if (!turn_between((const Mat *)a[7].data, &rotation, &errors[1])) Py_RETURN_NONE;
    errors[1] =
        add(scale(errors[1], tip->rotation_length), scale(*(const Vec *)(twist + 3), elapsed));
    for (int j = link; j >= 0; j = arm.parent[j])
      angular[j] = scale(arm.turn[j], tip->rotation_length);
    couple(&arm, angular, columns[1]);
  }
  double jacobian[6][MAX_JOINTS], error[6], reach = 0.0;
  memcpy(error, errors, sizeof(double) * (size_t)rows);
  EACH(half, rows / 3)
    EACH(i, n) {
      Vec column = columns[half][i];
      jacobian[3 * half][i] = column.x, jacobian[3 * half + 1][i] = column.y;
      jacobian[3 * half + 2][i] = column.z, reach += inner(column, column);
    }
  reach = sqrt(reach);
  double shrink = least(1.0, reach / (norm(error, rows) + TINY));
  EACH(r, rows) error[r] *= shrink;
  double distance = norm(error, rows), least_damping = gains->damping * gains->damping;

  double factor[MAX_JOINTS * MAX_JOINTS], step[MAX_JOINTS] = {0}, wanted[MAX_JOINTS] = {0};
  EACH(i, n) {
    EACH(k, n)
      metric[i * n + k] = i == k ? least_damping + tip->error_damping * reach * distance : 0.0;
    EACH(r, rows) {
      EACH(k, n) metric[i * n + k] += jacobian[r][i] * jacobian[r][k];
      step[i] += jacobian[r][i] * error[r];
      wanted[i] += jacobian[r][i] * twist[r];
    }
  }
  if (!cholesky(metric, n, factor)) Py_RETURN_NONE;
  solve_lower(factor, n, step), solve_upper(factor, n, step);
  solve_lower(factor, n, wanted), solve_upper(factor, n, wanted);
  double closed[6], allowed = INFINITY, spare[MAX_JOINTS] = {0}, excess = 1.0;
  EACH(r, rows) closed[r] = dot(jacobian[r], step, n);
  if (norm(step, n) < tip->stall_step && distance > tip->stall_ratio * norm(closed, rows) &&
      tip->saddle_curvature * reach * distance >= least_damping)
    Py_RETURN_NONE;

  EACH(i, n) {
    double approach = fabs(approach_velocity(step[i], gains->approach_rate, range[i]));
    allowed = least(allowed, (approach + TINY) / (fabs(step[i]) + TINY / 1e3));
    if (n > rows) spare[i] = posture[i] - q[i];
  }
  if (n > rows && !keep_spare(jacobian, rows, n, spare)) Py_RETURN_NONE;
  EACH(i, n) {
    wanted[i] += allowed * step[i] + tip->posture_rate * spare[i];
    excess = most(excess, fabs(wanted[i]) / speed[i]);
  }
  EACH(i, n) out[i] = gains->velocity_gain * (wanted[i] / excess - velocity[i]);
  Py_RETURN_TRUE;
}

/* The nominal laws: reference.py, pose.py and velocity.py under references/. */
#include "kernel.h"

#define LOST_RANK 1e-9 /* a singular value that counts as none */

static double approach_velocity(const Kernel *k, int joint, double distance) {
  double size = fabs(distance), near = least(size, k->tracking.linear_range[joint]);
  double speed = k->tracking.approach_rate * sqrt(near * (2.0 * size - near));
  double cube = k->tracking.jerk_curve[joint] * size * size;
  return copysign(speed * speed * speed > cube ? cbrt(cube) : speed, distance);
}

static void toward_velocity(Kernel *k, const double *wanted) {
  double excess = 1.0;
  EACH(i, k->n) excess = most(excess, fabs(wanted[i]) / k->tracking.speed[i]);
  EACH(i, k->n)
    k->tracking.nominal[i] =
        k->tracking.velocity_gain * (wanted[i] / excess - k->proxy.corrected_velocity[i]);
}

void toward_point(Kernel *k, const double *position, const double *rate, const double *ahead) {
  const double *speed = k->tracking.speed, *top = k->tracking.peak;
  EACH(i, k->n) {
    double unlimited = approach_velocity(k, i, position[i] - k->proxy.q[i]) + rate[i];
    double wanted = clip(unlimited, -speed[i], speed[i]);
    k->tracking.nominal[i] = k->tracking.velocity_gain * (wanted - k->proxy.corrected_velocity[i]) +
                             (wanted == unlimited ? clip(ahead[i], -top[i], top[i]) : 0.0);
  }
}

void along_curve(Kernel *k, const double *cubic, double t, double lag, double *position) {
  const double *b = cubic + k->n, *c = b + k->n, *d = c + k->n;
  EACH(i, k->n) {
    double rate = b[i] + t * (2.0 * c[i] + 3.0 * t * d[i]);
    position[i] = cubic[i] + t * (b[i] + t * (c[i] + t * d[i])) - lag * rate;
    double pull = k->tracking.stiffness * k->tracking.approach_rate * (position[i] - k->proxy.q[i]);
    k->tracking.nominal[i] =
        k->tracking.velocity_gain * (rate + pull - k->proxy.corrected_velocity[i]) + 2.0 * c[i] +
        6.0 * (t + 0.5 * k->tracking.period) * d[i];
  }
}

/* Place the arm at q, and find the tip's Jacobian there. */
static void tip_jacobian(const Kernel *k, const double *q, int rows, Arm *arm, Matrix jacobian) {
  const Frame *tip = (const Frame *)k->tracking.tip.data;
  place(arm, k->model.links, q, k->n);
  frame_jacobian(arm, (int)tip->link, tip->translation, rows, k->model.rotation_length, jacobian);
}

/* JᵀJ + damping·I. */
static void set_metric(Kernel *k, Matrix jacobian, int rows, double damping) {
  int n = k->n;
  EACH(i, n)
    EACH(j, n) {
      double entry = i == j ? damping : 0.0;
      EACH(r, rows) entry += jacobian[r][i] * jacobian[r][j];
      k->tracking.metric[i * n + j] = entry;
    }
}

/* The rotation vector of wanted·actualᵀ. */
static Vec turn_between(const Mat *wanted, const Mat *actual) {
  Mat r = {apply(actual, wanted->x), apply(actual, wanted->y), apply(actual, wanted->z)};
  Vec sine = {(r.z.y - r.y.z) / 2, (r.x.z - r.z.x) / 2, (r.y.x - r.x.y) / 2}, axis = sine;
  double cosine = (r.x.x + r.y.y + r.z.z - 1.0) / 2;
  if (cosine < -0.999) { /* the sine vanishes at a half turn, but the symmetric part has the axis */
    Vec pick = r.x.x >= most(r.y.y, r.z.z) ? (Vec){1, 0, 0}
               : r.y.y >= r.z.z            ? (Vec){0, 1, 0}
                                           : (Vec){0, 0, 1};
    axis = sub(add(apply(&r, pick), apply_transpose(&r, pick)), scale(pick, 2.0 * cosine));
    axis = scale(axis, copysign(1.0, inner(axis, sine)));
  }
  return length(axis) > TINY ? scale(axis, atan2(length(sine), cosine) / length(axis)) : sine;
}

/* Remove from `vector` what the Jacobian's rows span. The Jacobian is overwritten. */
static void keep_spare(Matrix jacobian, int rows, int n, double *vector) {
  EACH(r, rows) {
    double size = norm(jacobian[r], n);
    if (size < LOST_RANK) continue;
    EACH(i, n) jacobian[r][i] /= size;
    for (int k = r + 1; k <= rows; k++) {
      double *other = k < rows ? jacobian[k] : vector, along = dot(jacobian[r], other, n);
      EACH(i, n) other[i] -= along * jacobian[r][i];
    }
  }
}

/* PoseReference._escape, added to the step. */
static void escape(const Kernel *k, Matrix jacobian, int rows, const double *error,
                   double threshold, const double *posture, double *step) {
  int n = k->n;
  Matrix bending, moved;
  double q[MAX_JOINTS], curvature[MAX_JOINTS * MAX_JOINTS], factor[MAX_JOINTS * MAX_JOINTS];
  double shift = 0.0, side = 0.0;
  Arm arm;
  Svd svd;
  EACH(i, n) {
    EACH(j, n) q[j] = k->proxy.q[j] + PROBE * (i == j);
    tip_jacobian(k, q, rows, &arm, moved);
    EACH(j, n) {
      bending[i][j] = 0.0;
      EACH(r, rows) bending[i][j] += error[r] * (moved[r][j] - jacobian[r][j]) / PROBE;
    }
  }
  EACH(i, n)
    EACH(j, n) {
      double entry = threshold * (i == j) - 0.5 * (bending[i][j] + bending[j][i]);
      EACH(r, rows) entry += jacobian[r][i] * jacobian[r][j];
      curvature[i * n + j] = entry, shift += entry * entry;
    }
  if (cholesky(curvature, n, factor)) return;
  /* Negated and shifted, the lowest eigenvalue is the largest singular value. */
  EACH(i, n)
    EACH(j, n) moved[i][j] = sqrt(shift) * (i == j) - curvature[i * n + j];
  decompose(moved, n, n, &svd);
  EACH(i, n) side += svd.right[0][i] * (step[i] + 1e-3 * posture[i]);
  double size = copysign(k->tracking.stall_step - norm(step, n), side);
  EACH(i, n) step[i] += size * svd.right[0][i];
}

/* Damped least squares, and again for what that leaves. `joints` starts at zero. */
static void invert_twice(Matrix jacobian, int rows, int n, const double *factor, const double *task,
                         double *joints) {
  EACH(pass, 2) {
    double more[MAX_JOINTS] = {0};
    EACH(r, rows) {
      double left = task[r] - dot(jacobian[r], joints, n);
      EACH(i, n) more[i] += jacobian[r][i] * left;
    }
    solve_lower(factor, n, more), solve_upper(factor, n, more);
    EACH(i, n) joints[i] += more[i];
  }
}

void toward_pose(Kernel *k, const double *posture, const double *position, const double *rotation,
                 const double *begun, const double *acceleration, const double *offset,
                 double elapsed) {
  const Frame *tip = (const Frame *)k->tracking.tip.data;
  int n = k->n, rows = rotation ? 6 : 3;
  Matrix jacobian;
  Arm arm;
  tip_jacobian(k, k->proxy.q, rows, &arm, jacobian);

  double twist[6], ahead[6];
  EACH(r, 6) {
    twist[r] = begun[r] + elapsed * acceleration[r];
    ahead[r] = offset[r] + 0.5 * elapsed * (begun[r] + twist[r]);
  }
  Vec errors[2] = {{0, 0, 0}}, *target = (Vec *)k->tracking.target;
  *target = add(*(const Vec *)position, (Vec){ahead[0], ahead[1], ahead[2]});
  errors[0] = sub(*target, point_on(&arm, (int)tip->link, tip->translation));
  if (rotation) {
    Mat actual = frame_rotation(&arm, tip);
    errors[1] = add(scale(turn_between((const Mat *)rotation, &actual), k->model.rotation_length),
                    (Vec){ahead[3], ahead[4], ahead[5]});
  }
  double error[6], reach = 0.0;
  memcpy(error, errors, sizeof error);
  EACH(r, rows) reach += dot(jacobian[r], jacobian[r], n);
  reach = sqrt(reach);
  double shrink = least(1.0, reach / (norm(error, rows) + TINY));
  EACH(r, rows) error[r] *= shrink;
  double distance = norm(error, rows), least_damping = k->tracking.damping * k->tracking.damping;
  set_metric(k, jacobian, rows, least_damping + k->tracking.error_damping * reach * distance);

  double factor[MAX_JOINTS * MAX_JOINTS], step[MAX_JOINTS] = {0}, wanted[MAX_JOINTS] = {0};
  double closed[6], spare[MAX_JOINTS] = {0}, allowed = INFINITY;
  EACH(i, n) {
    EACH(r, rows) step[i] += jacobian[r][i] * error[r];
    spare[i] = posture[i] - k->proxy.q[i];
  }
  if (!cholesky(k->tracking.metric, n, factor)) {
    EACH(i, n) k->tracking.nominal[i] = NAN; /* which the QP refuses */
    return;
  }
  solve_lower(factor, n, step), solve_upper(factor, n, step);
  double needed[MAX_JOINTS] = {0}, excess = 1.0;
  if (norm(twist, rows) > 0.0) invert_twice(jacobian, rows, n, factor, twist, wanted);
  double speed = norm(wanted, n);
  if (speed > 0.0) {
    double q[MAX_JOINTS], missing[6];
    Matrix moved;
    EACH(i, n) q[i] = k->proxy.q[i] + PROBE / speed * wanted[i];
    tip_jacobian(k, q, rows, &arm, moved);
    EACH(r, rows) {
      missing[r] = acceleration[r];
      EACH(i, n) missing[r] -= (moved[r][i] - jacobian[r][i]) * wanted[i] * (speed / PROBE);
    }
    invert_twice(jacobian, rows, n, factor, missing, needed);
  }
  EACH(r, rows) closed[r] = dot(jacobian[r], step, n);
  double threshold = k->tracking.saddle_curvature * reach * distance;
  if (norm(step, n) < k->tracking.stall_step && threshold >= least_damping &&
      distance > k->tracking.stall_ratio * norm(closed, rows))
    escape(k, jacobian, rows, error, threshold, spare, step);

  EACH(i, n) {
    double approach = fabs(approach_velocity(k, i, step[i]));
    allowed = least(allowed, (approach + TINY) / (fabs(step[i]) + TINY / 1e3));
  }
  if (n > rows) keep_spare(jacobian, rows, n, spare);
  EACH(i, n) wanted[i] += allowed * step[i] + (n > rows) * k->tracking.posture_rate * spare[i];
  toward_velocity(k, wanted);
  EACH(i, n) {
    if (fabs(wanted[i]) > k->tracking.speed[i]) return;
    excess = most(excess, fabs(needed[i]) / k->tracking.peak[i]);
  }
  EACH(i, n) k->tracking.nominal[i] += needed[i] / excess;
}

void toward_twist(Kernel *k, const Frame *frame, const double *twist) {
  int n = k->n, rows = n >= 6 ? 6 : 3, weakest = 0;
  double q[MAX_JOINTS], wanted[MAX_JOINTS] = {0}, turned[6], damping = k->tracking.damping;
  Matrix jacobian;
  Arm arm;
  Svd svd;
  EACH(i, n) q[i] = k->proxy.q[i] + k->proxy.corrected_velocity[i] / k->tracking.velocity_gain;
  tip_jacobian(k, q, rows, &arm, jacobian);
  set_metric(k, jacobian, rows, damping * damping);
  Mat axes = frame_rotation(&arm, frame);
  Vec parts[2] = {apply(&axes, *(const Vec *)twist),
                  scale(apply(&axes, *(const Vec *)(twist + 3)), k->model.rotation_length)};
  memcpy(turned, parts, sizeof turned);
  decompose(jacobian, rows, n, &svd);
  EACH(s, svd.count) {
    double value = svd.values[s];
    double along = dot(svd.left[s], turned, rows) * value / pow(most(value, damping), 2);
    EACH(i, n) wanted[i] += along * svd.right[s][i];
    if (value > LOST_RANK) weakest = s;
  }

  double speed = norm(wanted, n), ahead = 0.0;
  EACH(i, n) q[i] += PROBE * wanted[i] / (speed + TINY);
  tip_jacobian(k, q, rows, &arm, jacobian);
  EACH(r, rows) ahead += svd.left[weakest][r] * dot(jacobian[r], svd.right[weakest], n);
  double closing = ((svd.values[weakest] - ahead) / PROBE - k->tracking.alongside) * speed;
  double room = most(svd.values[weakest] - damping, 0.0);
  double allowed = k->tracking.approach_share * k->tracking.approach_rate * room;
  if (closing > allowed)
    EACH(i, n) wanted[i] *= allowed / closing;
  toward_velocity(k, wanted);
}

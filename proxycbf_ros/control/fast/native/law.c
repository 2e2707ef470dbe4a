/* The torque law: torque_law.py. */
#include "kernel.h"

/* TorqueLaw._adapt, with blf.py. Returns the new gain. */
static double adapt(Kernel *k, double cap, double error, double phi, double nu) {
  double dt = k->period, bound = k->law.bound, *gain = k->law.adapted, *theta = gain + 1;
  double base = k->law.base * cap, epsilon = base * bound * bound / 4.0;
  double edge = least(error, k->law.adaptation_edge * bound);
  double drive = edge / (bound * bound - edge * edge), target = base;
  double step = least(dt * k->law.adaptation, 1.0 / k->law.leak);
  theta[0] = clip(theta[0] + step * (drive * phi - k->law.leak * theta[0]), 0.0, cap * bound);
  theta[1] = clip(theta[1] + step * (drive - k->law.leak * theta[1]), 0.0, cap * bound);
  double terms[3] = {theta[0] * phi, theta[1], nu};
  EACH(i, 3) target += terms[i] * terms[i] / (terms[i] * error + epsilon);
  return *gain += (least(target, cap) - *gain) * (*gain ? dt / (dt + k->law.gain_time) : 1.0);
}

/* _shortfall. The demand is the lower bounds, and then the upper ones negated. */
static void find_shortfall(const double *inertia, const double *demand, int n, double *change) {
  double matrix[2 * MAX_JOINTS * MAX_JOINTS], zero[MAX_JOINTS] = {0};
  EACH(i, n * n) matrix[i] = inertia[i], matrix[n * n + i] = -inertia[i];
  if (nearest(inertia, zero, matrix, demand, 2 * n, n, change)) return;
  int regular = cholesky(inertia, n, matrix);
  EACH(i, n) change[i] = regular ? clip(0.0, demand[i], -demand[n + i]) : 0.0;
  if (regular) solve_lower(matrix, n, change), solve_upper(matrix, n, change);
}

/* TorqueLaw._filtered. The results may be the law's own arrays. Returns the first one's size. */
static double filter(const Kernel *k, double *filtered, double *link, double *rate) {
  double dt = k->period, time = k->law.link_filter_time, squares = 0.0;
  EACH(i, k->n) {
    double last = k->law.filtered_error[i];
    filtered[i] = last + (k->proxy.error[i] - last) * dt / (dt + k->law.filter_time);
    rate[i] = time * time * k->law.link_error_rate[i] + dt * (filtered[i] - k->law.link_error[i]);
    rate[i] /= time * time + k->law.link_filter_lag * time * dt + dt * dt;
    link[i] = k->law.link_error[i] + dt * rate[i];
    squares += pow(filtered[i] / k->proxy.error_scale[i], 2);
  }
  return sqrt(squares);
}

/* TorqueLaw._feedback. */
static void find_feedback(const Kernel *k, double gain, const double *filtered, const double *link,
                          double *feedback) {
  double factor[MAX_JOINTS * MAX_JOINTS];
  int n = k->n;
  EACH(i, n) feedback[i] = k->law.rotor_inertia[i] * filtered[i];
  if (dot(feedback, feedback, n) > 0.0 && cholesky(k->terms.inertia, n, factor))
    solve_lower(factor, n, feedback), solve_upper(factor, n, feedback);
  EACH(i, n) feedback[i] = -gain * (link[i] + feedback[i]);
}

static double dry_friction(const Kernel *k, int i) {
  return k->law.friction[i] * clip(k->proxy.velocity[i] / k->law.sliding_speed[i], -1, 1);
}

void yield_to(const Kernel *k, const double *torque, double *nominal) {
  double filtered[MAX_JOINTS], link[MAX_JOINTS], rate[MAX_JOINTS], feedback[MAX_JOINTS];
  double factor[MAX_JOINTS * MAX_JOINTS];
  int n = k->n;
  filter(k, filtered, link, rate);
  find_feedback(k, k->law.adapted[0], filtered, link, feedback);
  EACH(i, n) {
    double added = dot(k->terms.inertia + i * n, feedback, n) + dry_friction(k, i);
    nominal[i] = torque[i] - k->qp_load[i] - added;
  }
  if (cholesky(k->qp_inertia, n, factor))
    solve_lower(factor, n, nominal), solve_upper(factor, n, nominal);
  else
    nominal[0] = NAN;
}

int command(Kernel *k, double cap, const double *nu) {
  int n = k->n, saturated = 0, limited = 0;
  const double *limits = k->law.limits, *step = k->law.largest_step, *inertia = k->terms.inertia;
  const double *bottom = k->terms.lowest, *top = k->terms.highest;
  double dt = k->period, *torque = k->law.torque, *load = k->load.total;

  double size = filter(k, k->law.filtered_error, k->law.link_error, k->law.link_error_rate);
  double phi = pow(norm(k->proxy.measured_velocity, n) + k->law.uncertainty, 2);
  double gain = adapt(k, cap, size, phi, norm(nu, n));

  double feedback[MAX_JOINTS], total[MAX_JOINTS], wanted[MAX_JOINTS], lower[MAX_JOINTS];
  double upper[MAX_JOINTS], demand[2 * MAX_JOINTS], shortfall[MAX_JOINTS] = {0};
  find_feedback(k, gain, k->law.filtered_error, k->law.link_error, feedback);
  EACH(i, n) {
    total[i] = nu[i] + feedback[i];
    k->qp.planned_torque[i] = dot(inertia + i * n, nu, n) + k->terms.feedforward[i];
  }
  EACH(i, n) {
    wanted[i] = dot(inertia + i * n, total, n) + k->terms.feedforward[i] + load[i];
    wanted[i] += dry_friction(k, i);
    if (!isfinite(wanted[i])) return 0;
    lower[i] = clip(bottom[i], torque[i] - step[i], torque[i] + step[i]);
    upper[i] = clip(top[i], torque[i] - step[i], torque[i] + step[i]);
    demand[i] = lower[i] - wanted[i], demand[n + i] = wanted[i] - upper[i];
    limited |= demand[i] > 0.0 || demand[n + i] > 0.0;
  }
  if (limited) find_shortfall(inertia, demand, n, shortfall);
  EACH(i, n) {
    double reached = clip(wanted[i] + dot(inertia + i * n, shortfall, n), lower[i], upper[i]);
    torque[i] = clip(reached, -limits[i], limits[i]);
    k->law.at_limit[i] = least(torque[i] - bottom[i], top[i] - torque[i]) < TOLERANCE &&
                         fabs(shortfall[i]) > TOLERANCE;
    saturated |= k->law.at_limit[i] != 0.0;
    if (feedback[i] * shortfall[i] < -TOLERANCE) feedback[i] = 0.0;
  }
  double bandwidth = least(k->law.bandwidth, k->law.load_share * gain);
  double growth = bandwidth * dt * least(1.0, k->law.bound / (size + 1e-12));
  EACH(i, n) {
    double pushed = dot(inertia + i * n, feedback, n) + k->law.rotor_inertia[i] * feedback[i];
    load[i] = clip(load[i] + pushed * growth, -limits[i], limits[i]); /* Load.learn */
  }
  return saturated;
}

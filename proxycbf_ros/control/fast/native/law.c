/* The torque law: torque_law.py. */
#include "kernel.h"

#define TOLERANCE 1e-7 /* as in proxy_qp.py */

/* TorqueLaw._adapt, with blf.py. Returns the new gain. */
static double adapt(const LawGains *g, double dt, double cap, double error, double phi, double nu,
                    double gain, double *theta) {
  double base = g->base * cap, epsilon = base * g->bound * g->bound / 4.0;
  double edge = least(error, g->adaptation_edge * g->bound);
  double drive = edge / (g->bound * g->bound - edge * edge), target = base;
  theta[0] = clip(theta[0] + dt * (drive * phi - g->leak * theta[0]), 0.0, cap * g->bound);
  theta[1] = clip(theta[1] + dt * (drive - g->leak * theta[1]), 0.0, cap * g->bound);
  double terms[3] = {theta[0] * phi, theta[1], nu};
  EACH(k, 3) target += terms[k] * terms[k] / (terms[k] * error + epsilon);
  return gain + (least(target, cap) - gain) * (gain ? dt / (dt + g->gain_time) : 1.0);
}

int command(const Step *now, const LawGains *g, const double *limits, double cap,
            const double *error, const double *velocity, const double *nu, const Terms *terms,
            Law *law, double *out) {
  int n = now->n;
  const double *step = limits + n, *inertia = terms->inertia, *feedforward = terms->feedforward;
  const double *bottom = terms->lowest, *top = terms->highest, *last = law->torque;
  const double *load = law->load, *trusted = law->trusted_load, *last_error = law->filtered_error;
  double dt = now->period, *torque = out, *new_load = torque + n, *new_trusted = new_load + n;
  double *filtered = new_trusted + n, *saturated = filtered + n;

  EACH(i, n)
    filtered[i] = last_error[i] + (error[i] - last_error[i]) * (dt / (dt + g->filter_time));
  double size = norm(filtered, n), phi = pow(norm(velocity, n) + g->uncertainty, 2);
  double gain = law->gain = adapt(g, dt, cap, size, phi, norm(nu, n), law->gain, law->theta);

  double feedback[MAX_JOINTS], total[MAX_JOINTS], wanted[MAX_JOINTS], lower[MAX_JOINTS];
  double upper[MAX_JOINTS], demand[2 * MAX_JOINTS], shortfall[MAX_JOINTS] = {0};
  int held = 0;
  EACH(i, n) total[i] = nu[i] + (feedback[i] = -gain * filtered[i]);
  EACH(i, n) {
    wanted[i] = dot(inertia + i * n, total, n) + feedforward[i] + load[i];
    if (!isfinite(wanted[i])) return 0;
    lower[i] = clip(bottom[i], last[i] - step[i], last[i] + step[i]);
    upper[i] = clip(top[i], last[i] - step[i], last[i] + step[i]);
    demand[i] = lower[i] - wanted[i], demand[n + i] = wanted[i] - upper[i];
    held |= demand[i] > 0.0 || demand[n + i] > 0.0;
  }
  if (held) {
    double matrix[2 * MAX_JOINTS * MAX_JOINTS], zero[MAX_JOINTS] = {0};
    EACH(k, n * n) matrix[k] = inertia[k], matrix[n * n + k] = -inertia[k];
    if (!nearest(inertia, zero, matrix, demand, 2 * n, n, shortfall)) return 0;
  }
  EACH(i, n) {
    double reached = clip(wanted[i] + dot(inertia + i * n, shortfall, n), lower[i], upper[i]);
    torque[i] = clip(reached, -limits[i], limits[i]);
    saturated[i] = least(torque[i] - bottom[i], top[i] - torque[i]) < TOLERANCE &&
                   fabs(shortfall[i]) > TOLERANCE;
    law->saturated |= saturated[i] != 0.0;
    if (feedback[i] * shortfall[i] < -TOLERANCE) feedback[i] = 0.0;
  }
  double bandwidth = least(g->bandwidth, g->load_share * gain);
  double growth = bandwidth * dt * least(1.0, g->bound / (size + 1e-12));
  double trust = size < 0.25 * g->bound ? dt / g->trust_time : 0.0;
  EACH(i, n) {
    new_load[i] = clip(load[i] + dot(inertia + i * n, feedback, n) * growth, -limits[i], limits[i]);
    new_trusted[i] = trusted[i] + (new_load[i] - trusted[i]) * trust;
  }
  return 1;
}

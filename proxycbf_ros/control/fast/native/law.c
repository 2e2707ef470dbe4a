/* The torque law: torque_law.py. */
#include "kernel.h"

#define TOLERANCE 1e-7 /* as in proxy_qp.py */

typedef struct {
  double bound, uncertainty, base, leak, bandwidth, filter_time;
  double adaptation_edge, gain_time, trust_time, load_share;
} Gains;

/* TorqueLaw._adapt, with blf.py. Returns the new gain. */
static double adapt(const Gains *g, double dt, double cap, double error, double phi, double nu,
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

/* TorqueLaw.command. `out` is the torque, the load, the trusted load, the filtered error and the
 * saturated joints. Returns the gain, θ̂1, θ̂2 and whether any joint is saturated. */
KERNEL(command) {
  Arg a[19];
  int n = parse(objects, count, "aafffffvvvmvvvvvvva", a);
  if (n < 0 || !sized(a[0], DOUBLES(Gains)) || !sized(a[1], 2 * n) || !sized(a[18], 5 * n))
    return NULL;
  const Gains *g = (const Gains *)a[0].data;
  const double *limits = a[1].data, *step = limits + n, *error = a[7].data, *velocity = a[8].data;
  const double *nu = a[9].data, *inertia = a[10].data, *feedforward = a[11].data;
  const double *bottom = a[12].data, *top = a[13].data, *last = a[14].data, *load = a[15].data;
  const double *trusted = a[16].data, *last_error = a[17].data;
  double dt = a[2].value, cap = a[3].value, theta[2] = {a[5].value, a[6].value};
  double *torque = a[18].data, *new_load = torque + n, *new_trusted = new_load + n;
  double *filtered = new_trusted + n, *saturated = filtered + n;

  EACH(i, n)
    filtered[i] = last_error[i] + (error[i] - last_error[i]) * (dt / (dt + g->filter_time));
  double size = norm(filtered, n), phi = pow(norm(velocity, n) + g->uncertainty, 2);
  double gain = adapt(g, dt, cap, size, phi, norm(nu, n), a[4].value, theta);

  double feedback[MAX_JOINTS], total[MAX_JOINTS], wanted[MAX_JOINTS], lower[MAX_JOINTS];
  double upper[MAX_JOINTS], demand[2 * MAX_JOINTS], shortfall[MAX_JOINTS] = {0};
  int held = 0, any_saturated = 0;
  EACH(i, n) total[i] = nu[i] + (feedback[i] = -gain * filtered[i]);
  EACH(i, n) {
    wanted[i] = dot(inertia + i * n, total, n) + feedforward[i] + load[i];
    if (!isfinite(wanted[i])) Py_RETURN_NONE;
    lower[i] = clip(bottom[i], last[i] - step[i], last[i] + step[i]);
    upper[i] = clip(top[i], last[i] - step[i], last[i] + step[i]);
    demand[i] = lower[i] - wanted[i], demand[n + i] = wanted[i] - upper[i];
    held |= demand[i] > 0.0 || demand[n + i] > 0.0;
  }
  if (held) {
    double matrix[2 * MAX_JOINTS * MAX_JOINTS], zero[MAX_JOINTS] = {0};
    EACH(k, n * n) matrix[k] = inertia[k], matrix[n * n + k] = -inertia[k];
    if (!nearest(inertia, zero, matrix, demand, 2 * n, n, shortfall)) Py_RETURN_NONE;
  }
  EACH(i, n) {
    double reached = clip(wanted[i] + dot(inertia + i * n, shortfall, n), lower[i], upper[i]);
    torque[i] = clip(reached, -limits[i], limits[i]);
    saturated[i] = least(torque[i] - bottom[i], top[i] - torque[i]) < TOLERANCE &&
                   fabs(shortfall[i]) > TOLERANCE;
    any_saturated |= saturated[i] != 0.0;
    if (feedback[i] * shortfall[i] < -TOLERANCE) feedback[i] = 0.0;
  }
  double bandwidth = least(g->bandwidth, g->load_share * gain);
  double growth = bandwidth * dt * least(1.0, g->bound / (size + 1e-12));
  double trust = size < 0.25 * g->bound ? dt / g->trust_time : 0.0;
  EACH(i, n) {
    new_load[i] = clip(load[i] + dot(inertia + i * n, feedback, n) * growth, -limits[i], limits[i]);
    new_trusted[i] = trusted[i] + (new_load[i] - trusted[i]) * trust;
  }
  return Py_BuildValue("dddi", gain, theta[0], theta[1], any_saturated);
}

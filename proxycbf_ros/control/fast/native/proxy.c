/* The proxy: proxy.py. */
#include "kernel.h"

#define TAU 6.283185307179586

double advance(Kernel *k, double dt, const double *q, const double *velocity, double uncertainty) {
  double *drift = k->proxy.drift, squares = 0.0;
  EACH(i, k->n) {
    double last = k->proxy.q[i];
    k->proxy.q[i] = k->proxy.continuous[i] ? q[i] - TAU * nearbyint((q[i] - last) / TAU) : q[i];
    double expected = (0.5 * (velocity[i] + k->proxy.measured_velocity[i]) + drift[i]) * dt;
    double unexplained = k->proxy.q[i] - last - expected;
    if (fabs(unexplained) > 2.0 * uncertainty * dt + k->proxy.resolution) unexplained = 0.0;
    drift[i] += unexplained / most(k->proxy.drift_time, dt);
    drift[i] = clip(drift[i], -uncertainty, uncertainty);
    k->proxy.measured_velocity[i] = velocity[i];
    k->proxy.velocity[i] += k->proxy.acceleration[i] * dt;
    k->proxy.error[i] = velocity[i] - k->proxy.velocity[i];
    k->proxy.corrected_velocity[i] = k->proxy.velocity[i] + drift[i];
    squares += pow(k->proxy.error[i] / k->proxy.error_scale[i], 2);
  }
  return sqrt(squares);
}

/* Dynamics: assumed_model.py, load/estimate.py and headroom.py. Spatial vectors are taken at the
 * root frame's origin.
 */
#include "kernel.h"

#define GRAVITY 9.81 /* Pinocchio's */
static const Vec UP = {0, 0, GRAVITY};
static const double REST[MAX_JOINTS];

/* Recursive Newton–Euler, for the masses of `bodies` on the placed arm. */
static void torque(const Arm *arm, const Link *bodies, const double *velocity,
                   const double *acceleration, double *out) {
  Vec v[MAX_JOINTS], w[MAX_JOINTS], dv[MAX_JOINTS], dw[MAX_JOINTS];
  Vec force[MAX_JOINTS], moment[MAX_JOINTS], zero = {0, 0, 0};
  EACH(j, arm->count) {
    const Link *body = &bodies[j];
    int p = arm->parent[j];
    double speed = body->multiplier * velocity[arm->index[j]];
    double rate = body->multiplier * acceleration[arm->index[j]];
    Vec slide = scale(arm->slide[j], speed), turn = scale(arm->turn[j], speed);
    v[j] = add(p < 0 ? zero : v[p], slide);
    w[j] = add(p < 0 ? zero : w[p], turn);
    dv[j] = add(add(p < 0 ? UP : dv[p], scale(arm->slide[j], rate)),
                add(cross(w[j], slide), cross(v[j], turn)));
    dw[j] = add(add(p < 0 ? zero : dw[p], scale(arm->turn[j], rate)), cross(w[j], turn));

    const Mat *rotation = &arm->rotation[j];
    Vec center = point_on(arm, j, body->center), moving = add(v[j], cross(w[j], center));
    Vec spin = apply_transpose(rotation, w[j]), spin_rate = apply_transpose(rotation, dw[j]);
    Vec own = add(apply(&body->inertia, spin_rate), cross(spin, apply(&body->inertia, spin)));
    force[j] = scale(add(add(dv[j], cross(dw[j], center)), cross(w[j], moving)), body->mass);
    moment[j] = add(apply(rotation, own), cross(center, force[j]));
  }
  EACH(i, arm->n) out[i] = 0.0;
  for (int j = arm->count - 1; j >= 0; j--) {
    double along = inner(arm->slide[j], force[j]) + inner(arm->turn[j], moment[j]);
    int p = arm->parent[j];
    out[arm->index[j]] += bodies[j].multiplier * along;
    if (p >= 0) force[p] = add(force[p], force[j]), moment[p] = add(moment[p], moment[j]);
  }
}

static Mat sum(Mat a, Mat b) { return (Mat){add(a.x, b.x), add(a.y, b.y), add(a.z, b.z)}; }

/* Add M(q), by composite rigid bodies: each joint moves all that lies beyond it as
 * one. */
static void add_inertia(const Arm *arm, const Link *bodies, double *matrix) {
  double mass[MAX_JOINTS] = {0};
  Vec first[MAX_JOINTS] = {{0, 0, 0}}; /* moments of mass */
  Mat second[MAX_JOINTS] = {{{0, 0, 0}, {0, 0, 0}, {0, 0, 0}}};
  for (int j = arm->count - 1; j >= 0; j--) {
    const Link *body = &bodies[j];
    const Mat *r = &arm->rotation[j];
    Vec c = point_on(arm, j, body->center), moment = scale(c, body->mass);
    Mat half = compose(r, &body->inertia);
    Mat own = {apply(r, half.x), apply(r, half.y), apply(r, half.z)};
    Mat shift = {cross(moment, (Vec){0, -c.z, c.y}), cross(moment, (Vec){c.z, 0, -c.x}),
                 cross(moment, (Vec){-c.y, c.x, 0})};
    mass[j] += body->mass, first[j] = add(first[j], moment);
    second[j] = sum(second[j], sum(own, shift));

    Vec force = add(scale(arm->slide[j], mass[j]), cross(arm->turn[j], first[j]));
    Vec twisting = add(apply(&second[j], arm->turn[j]), cross(first[j], arm->slide[j]));
    for (int i = j; i >= 0; i = arm->parent[i]) {
      double entry = inner(arm->slide[i], force) + inner(arm->turn[i], twisting);
      entry *= arm->links[i].multiplier * body->multiplier;
      matrix[arm->index[i] * arm->n + arm->index[j]] += entry;
      if (i != j) matrix[arm->index[j] * arm->n + arm->index[i]] += entry;
    }
    int p = arm->parent[j];
    if (p < 0) continue;
    mass[p] += mass[j], first[p] = add(first[p], first[j]), second[p] = sum(second[p], second[j]);
  }
}

/* Model.feedforward, plus M(q)·acceleration, and Model.torque_range. */
static void expect(const Kernel *k, const Arm *arm, const double *velocity,
                   const double *acceleration, double *out, double *lowest, double *highest) {
  const double *limits = k->law.limits;
  double added[MAX_JOINTS] = {0};
  if (k->model.compensated) torque(arm, arm->links, REST, REST, added);
  if (k->model.dynamic) torque(arm, arm->links, velocity, acceleration, out);
  EACH(i, k->n) {
    double used = clip(added[i], -limits[i], limits[i]);
    out[i] = k->model.dynamic ? out[i] - added[i] : 0.0;
    out[i] += k->model.viscous_friction[i] * velocity[i];
    lowest[i] = -limits[i] - least(used, 0.0);
    highest[i] = limits[i] - most(used, 0.0);
  }
}

void model_terms(Kernel *k) {
  Terms *terms = &k->terms;
  double q[MAX_JOINTS], velocity[MAX_JOINTS], lead = k->qp.lead;
  Arm ahead, *arm = lead ? &ahead : &k->arm;
  EACH(i, k->n) {
    q[i] = k->proxy.q[i] + lead * k->proxy.measured_velocity[i];
    velocity[i] = k->proxy.velocity[i] + lead * k->proxy.acceleration[i];
  }
  if (lead) place(arm, k->model.links, q, k->n);
  expect(k, arm, velocity, REST, terms->feedforward, terms->lowest, terms->highest);
  EACH(i, k->n * k->n) terms->inertia[i] = k->model.fixed_inertia[i];
  if (k->model.dynamic) add_inertia(arm, arm->links, terms->inertia);
}

static double estimated_payload(const Kernel *k) { return most(*k->load.mass, 0.0); }

void load_problem(Kernel *k) {
  int n = k->n;
  double payload = estimated_payload(k), carried = payload ? least(payload, k->load.heaviest) : 0.0;
  EACH(i, n * n) k->unit_inertia[i] = 0.0;
  if (payload) add_inertia(&k->arm, (const Link *)k->load.unit_links.data, k->unit_inertia);
  EACH(i, n * n) k->qp_inertia[i] = k->terms.inertia[i] + carried * k->unit_inertia[i];
  EACH(i, n) {
    double inertial = carried * dot(k->unit_inertia + i * n, k->proxy.acceleration, n);
    k->qp_load[i] = k->terms.feedforward[i] + k->load.total[i] - inertial;
  }
}

void loaded_inertia(const Kernel *k, double *inertia) {
  double payload = estimated_payload(k);
  EACH(i, k->n * k->n) inertia[i] = k->terms.inertia[i] + payload * k->unit_inertia[i];
}

void find_effort(const Kernel *k, const Arm *arm, const double *velocity,
                 const double *acceleration, Effort *out) {
  double payload = estimated_payload(k), lever[MAX_JOINTS] = {0};
  const double *load = k->load.residual;
  expect(k, arm, velocity, acceleration, out->torque, out->lowest, out->highest);
  if (payload || k->load.heaviest)
    torque(arm, (const Link *)k->load.unit_links.data, velocity, acceleration, lever);
  EACH(i, k->n) {
    out->torque[i] += dot(k->model.fixed_inertia + i * k->n, acceleration, k->n);
    out->torque[i] += payload * lever[i] + load[i];
    out->doubt[i] = k->stop.payload_doubt * k->load.heaviest * lever[i];
  }
}

void follow_load(Kernel *k) {
  const double *limits = k->law.limits;
  double *total = k->load.total, *residual = k->load.residual, lever[MAX_JOINTS];
  double dt = k->period, mass = *k->load.mass, explained = 0.0, weight = k->load.doubt;
  torque(&k->arm, (const Link *)k->load.unit_links.data, k->proxy.velocity, k->proxy.acceleration,
         lever);
  EACH(i, k->n) {
    double change = lever[i] - k->load.lever[i];
    if (!isnan(change)) total[i] += clip(mass, 0.0, k->load.heaviest) * change;
    k->load.lever[i] = lever[i];
    double unexplained = total[i] - mass * lever[i];
    double weighted = lever[i] / (limits[i] * limits[i]);
    explained += weighted * unexplained;
    weight += weighted * lever[i];
    residual[i] += least(dt / k->load.residual_time, 1.0) * (unexplained - residual[i]);
  }
  *k->load.mass = mass + least(dt / k->load.payload_time, 1.0) * explained / weight;
}

void add_headroom_rows(Kernel *k) {
  Arm stopped, *arm = &stopped;
  int n = k->n;
  const Link *unit = (const Link *)k->load.unit_links.data;
  const double *limits = k->law.limits, *allowed = k->headroom.allowed;
  const double *braking = k->rows.braking, *residual = k->load.residual;
  const double *q = k->proxy.q, *velocity = k->proxy.velocity;
  double payload = *k->load.mass, stop[MAX_JOINTS], horizon[MAX_JOINTS];
  EACH(i, n) {
    double stopping_time = fabs(velocity[i]) / braking[i];
    stop[i] = q[i] + velocity[i] * (0.5 * stopping_time + k->headroom.lead);
    horizon[i] = stopping_time + k->headroom.lead;
  }

  /* Gravity torque and its gradient are those of the height of the mass-weighted centres. */
  Vec columns[MAX_JOINTS] = {{0, 0, 0}}, coupled[MAX_JOINTS];
  place(arm, k->model.links, stop, n);
  EACH(j, arm->count) {
    const Link *link = &arm->links[j];
    add_jacobian(arm, j, point_on(arm, j, link->center), link->mass, columns);
    if (unit[j].mass)
      add_jacobian(arm, j, point_on(arm, j, unit[j].center), payload * unit[j].mass, columns);
  }
  couple(arm, columns, coupled);

  EACH(i, n) {
    double load_there = inner(UP, coupled[i]) + residual[i];
    if (!(fabs(load_there) > k->headroom.watched_share * limits[i])) continue;
    double pick[MAX_JOINTS] = {0}, gradient[MAX_JOINTS] = {0}, squares = 0.0;
    pick[i] = load_there > 0.0 ? -1.0 : 1.0;
    add_bending(arm, columns, UP, pick, gradient);
    EACH(j, n) squares += pow(gradient[j] * horizon[j] * braking[j], 2);
    double size = sqrt(squares) + 1e-6 * limits[i], h = most(allowed[i] - fabs(load_there), 0.0);
    double demand = -(dot(gradient, velocity, n) + k->headroom.rate * h) / size - TINY;
    double *row = add_row(&k->constraints, n, HEADROOM_CODE(i, n), demand);
    EACH(j, n) row[j] = gradient[j] * horizon[j] / size;
  }
}

/* The pace of a path: paths/pace.py and paths/leeway.py. */
#include "kernel.h"

static const double REST[MAX_JOINTS];

/* One side of a limit: along·v̇ + across·v² + drag·v ≤ room. */
typedef struct {
  double along, across, drag, room;
} Side;

/* The greatest acceleration and braking at a speed. */
static void changes(const Side *sides, int n, const double *ahead, const double *aside,
                    double speed, double *out) {
  double up = 0.0, down = 0.0, square = speed * speed;
  EACH(r, 6 * n) {
    Side it = sides[r];
    double use = it.along / (most(it.room - it.across * square - it.drag * speed, 0.0) + TINY);
    up = most(up, use), down = most(down, -use);
  }
  double size = dot(ahead, ahead, n) + TINY, shift = dot(ahead, aside, n) * square;
  double left = 1.0 - dot(aside, aside, n) * square * square;
  double root = sqrt(most(shift * shift + size * left, 0.0));
  out[0] = least(1.0 / (up + TINY), most(root - shift, 0.0) / size);
  out[1] = least(1.0 / (down + TINY), most(root + shift, 0.0) / size);
}

void pace_at(const Kernel *k, const double *q, const double *tangent, const double *bend,
             double sharpness, double planned, double *pace) {
  int n = k->n;
  Arm arm;
  Effort still, speeding, turning, moving;
  Side sides[6 * MAX_JOINTS], *next = sides;
  double ahead[MAX_JOINTS], aside[MAX_JOINTS], turn = 0.0, fastest = 0.0, cap = INFINITY,
                                               swing = 0.0;
  place(&arm, k->model.links, q, n);
  find_effort(k, &arm, REST, REST, &still);
  find_effort(k, &arm, REST, tangent, &speeding);
  find_effort(k, &arm, REST, bend, &turning);
  find_effort(k, &arm, tangent, REST, &moving);
  EACH(i, n) {
    double held = still.torque[i], spare = k->qp.spare_torque[i];
    double along = speeding.torque[i] - held, across = turning.torque[i] - held;
    double drag = k->model.viscous_friction[i] * tangent[i];
    double coriolis = moving.torque[i] - held - drag, share = k->qp.acceleration_share;
    for (int side = -1; side <= 1; side += 2) {
      double unused = side < 0 ? held - still.lowest[i] : still.highest[i] - held;
      double room = k->stop.planned_torque * most(unused - 2.0 * spare, 0.1 * spare);
      next[0] = (Side){side * tangent[i], side * bend[i], 0.0, share * k->qp.acceleration[i]};
      next[1] = (Side){side * along, side * across, 0.0, share * k->qp.ramped_torque[i]};
      next[2] = (Side){side * along, side * across, most(side * drag, 0.0), room};
      EACH(r, 3) turn = most(turn, next[r].across / next[r].room);
      EACH(r, 2) swing = most(swing, next[r].along / next[r].room);
      next[2].across += side * coriolis;
      next += 3;
    }
    ahead[i] = tangent[i] / k->qp.budget[i], aside[i] = bend[i] / k->qp.budget[i];
    fastest = most(fastest, fabs(tangent[i]) / k->qp.speed[i]);
  }
  EACH(r, 6 * n) {
    Side it = sides[r];
    double root = sqrt(it.drag * it.drag + 4.0 * most(it.across, 0.0) * it.room);
    cap = least(cap, 2.0 * it.room / (it.drag + root + TINY));
  }
  turn = 1.0 / (most(turn, norm(aside, n)) + TINY);
  pace[0] = k->qp.speed_share / (fastest + TINY);
  pace[1] = least(least(pace[0], cap), least(sqrt(turn), sharpness * turn));
  pace[2] = 1.0 / (swing + TINY);
  changes(sides, n, ahead, aside, 0.0, pace + 3);
  changes(sides, n, ahead, aside, least(pace[1], planned), pace + 5);
}

typedef struct {
  int barrier; /* or −1 */
  double least, changes[2];
} Attempt;

/* The attempt of leeway_at. The proxy's state is the passage's, and `velocity` is its own. */
static Attempt attempt(Kernel *k, const Passage *at, double speed, double excused) {
  Attempt it = {-1, 0.0, {0.0, 0.0}};
  Rows *rows = &k->constraints;
  Nearest closest;
  int n = k->n;
  EACH(i, n) k->proxy.velocity[i] = speed * at->tangent[i];
  rows->count = 0;
  add_barrier_rows(k, at->rate, &closest);
  EACH(r, rows->count) {
    const double *row = rows->matrix + r * n;
    double closing = -dot(row, at->tangent, n);
    double room = dot(row, at->bend, n) * pow(least(speed, at->bend_speed), 2) - rows->demand[r];
    double use = closing / most(k->rows.room_share * room, k->rows.least_room);
    it.changes[0] = most(it.changes[0], use), it.changes[1] = most(it.changes[1], -use);
    it.least = least(it.least, room);
    if (it.barrier < 0 && room < (closing > 0.0 ? 0.0 : -excused)) it.barrier = rows->codes[r];
  }
  EACH(side, 2) it.changes[side] = 1.0 / (it.changes[side] + TINY);
  for (double share = 0.5; share <= 1.0 && it.barrier < 0 && speed > 0.0; share += 0.5) {
    double way = share * speed * (at->lead + 0.5 * speed / at->braking), q[MAX_JOINTS];
    Arm arm;
    EACH(i, n) q[i] = at->q[i] + way * at->tangent[i];
    place(&arm, k->model.links, q, n);
    it.barrier = crossed_at(k, &arm, q, share * (2.0 * at->lead + speed / at->braking), 1);
  }
  return it;
}

static int search(Kernel *k, const Passage *at, double *leeway) {
  Attempt rest = attempt(k, at, 0.0, INFINITY), fast = rest;
  double excused = rest.least < 0.0 ? k->rows.least_room - rest.least : 0.0;
  double low = 0.0, high = k->rows.excess * at->speed;
  if (rest.barrier < 0) fast = attempt(k, at, high, excused);
  int barrier = fast.barrier;
  leeway[0] = barrier < 0 ? INFINITY : 0.0;
  if (rest.barrier < 0 && barrier >= 0) {
    fast = rest;
    EACH(halving, k->rows.halvings) {
      double middle = 0.5 * (low + high);
      Attempt next = attempt(k, at, middle, excused);
      if (next.barrier >= 0)
        barrier = next.barrier, high = middle;
      else
        fast = next, low = middle;
    }
    leeway[0] = most(low, 0.5 * high) / k->rows.excess;
  }
  EACH(side, 2) leeway[1 + side] = rest.changes[side], leeway[3 + side] = fast.changes[side];
  return barrier;
}

int leeway_at(Kernel *k, const Passage *at, double *leeway) {
  double *own_q = k->proxy.q, *own_velocity = k->proxy.velocity, velocity[MAX_JOINTS];
  k->proxy.q = at->q, k->proxy.velocity = velocity;
  place(&k->arm, k->model.links, at->q, k->n);
  int barrier = search(k, at, leeway);
  k->proxy.q = own_q, k->proxy.velocity = own_velocity;
  return barrier;
}

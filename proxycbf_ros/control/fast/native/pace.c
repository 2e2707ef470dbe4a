/* The pace of a path: paths/pace.py. */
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
  double ahead[MAX_JOINTS], aside[MAX_JOINTS], turn = 0.0, fastest = 0.0, cap = INFINITY;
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
      double room = k->stop.planned_torque * most(unused - spare, spare);
      next[0] = (Side){side * tangent[i], side * bend[i], 0.0, share * k->qp.acceleration[i]};
      next[1] = (Side){side * along, side * across, 0.0, share * k->qp.ramped_torque[i]};
      next[2] = (Side){side * along, side * across, most(side * drag, 0.0), room};
      EACH(r, 3) turn = most(turn, next[r].across / next[r].room);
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
  changes(sides, n, ahead, aside, 0.0, pace + 2);
  changes(sides, n, ahead, aside, least(pace[1], planned), pace + 4);
}

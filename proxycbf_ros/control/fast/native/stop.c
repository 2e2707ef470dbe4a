/* The stop that follows a step: stops/plan.py and stops/check.py. */
#include "kernel.h"

static const double REST[MAX_JOINTS];

/* One entry of Axes. */
typedef struct {
  double velocity, acceleration, below, above, jerk;
} Axis;
typedef struct {
  double rise, hold, fall;
} Phases;
enum { VELOCITY, ACCELERATION, RISE, HOLD, FALL }; /* the rows of StopPlan.table */

static double total(Phases it) { return it.rise + it.hold + it.fall; }

static Phases quickest(Axis it) {
  double side =
      copysign(1.0, it.velocity + it.acceleration * fabs(it.acceleration) / (2 * it.jerk));
  double speed = side * it.velocity, pushing = side * it.acceleration;
  double peak = sqrt(most(it.jerk * speed + 0.5 * pushing * pushing, 0.0));
  peak = least(peak, side > 0.0 ? it.below : it.above) + TINY;
  double rise = fabs(pushing + peak) / it.jerk, fall = peak / it.jerk;
  double hold = (speed + 0.5 * ((pushing - peak) * rise - peak * fall)) / peak;
  return (Phases){rise, most(hold, 0.0), fall};
}

static Phases together(const Axis *axes, int count, double shortest, int refinements) {
  double rise = shortest, fall = shortest, impulse[2 * MAX_JOINTS];
  EACH(i, count) {
    Phases own = quickest(axes[i]);
    rise = most(rise, own.rise), fall = most(fall, own.fall);
  }
  for (int refinement = 0;; refinement++) {
    double span = 0.5 * (rise + fall), before = rise + fall;
    EACH(i, count) {
      impulse[i] = axes[i].velocity + 0.5 * rise * axes[i].acceleration;
      span = most(span, impulse[i] / (impulse[i] > 0.0 ? axes[i].below : -axes[i].above));
    }
    EACH(i, refinement < refinements ? count : 0) {
      double braking = impulse[i] / span;
      rise = most(rise, fabs(axes[i].acceleration + braking) / axes[i].jerk);
      fall = most(fall, fabs(braking) / axes[i].jerk);
    }
    if (rise + fall == before) return (Phases){rise, span - 0.5 * (rise + fall), fall};
  }
}

typedef struct {
  double way[MAX_JOINTS], velocity[MAX_JOINTS], acceleration[MAX_JOINTS];
} Sample;

/* StopPlan.at. */
static void sample(const double *plan, int n, double elapsed, Sample *out) {
  EACH(i, n) {
    double velocity = plan[VELOCITY * n + i], acceleration = plan[ACCELERATION * n + i];
    double rise = plan[RISE * n + i], hold = plan[HOLD * n + i], fall = plan[FALL * n + i];
    double braking = (velocity + 0.5 * rise * acceleration) / (0.5 * (rise + fall) + hold);
    double t = least(elapsed, rise + hold + fall);
    double first = -(acceleration + braking) / rise, last = braking / fall;
    double r = most(t - rise, 0.0), f = most(t - rise - hold, 0.0);
    out->way[i] = (velocity + 0.5 * acceleration * t) * t +
                  (first * (t * t * t - r * r * r) + last * f * f * f) / 6.0;
    out->velocity[i] = velocity + acceleration * t + (first * (t * t - r * r) + last * f * f) / 2.0;
    out->acceleration[i] = acceleration + first * (t - r) + last * f;
  }
}

static void find_unused(const Kernel *k, const double *velocity, Unused *unused) {
  Effort it;
  find_effort(k, &k->arm, velocity, REST, &it);
  EACH(i, k->n) {
    unused->below[i] = it.torque[i] - it.lowest[i];
    unused->above[i] = it.highest[i] - it.torque[i];
  }
}

static void set_phases(double *plan, int n, int joint, Phases it) {
  plan[RISE * n + joint] = it.rise, plan[HOLD * n + joint] = it.hold;
  plan[FALL * n + joint] = it.fall;
}

void plan_stop(Kernel *k, const double *acceleration) {
  int n = k->n;
  double *plan = k->stop.trial.data, *velocity = plan + VELOCITY * n;
  double inertia[MAX_JOINTS * MAX_JOINTS], share = k->stop.planned_torque;
  Axis axes[2 * MAX_JOINTS], *momenta = axes + n;
  Sample end;
  loaded_inertia(k, inertia);
  EACH(i, n) {
    velocity[i] = k->proxy.corrected_velocity[i] + acceleration[i] * k->period;
    plan[ACCELERATION * n + i] = acceleration[i];
  }
  find_unused(k, velocity, &k->coasting);
  EACH(i, n) {
    double spare = k->qp.spare_torque[i];
    double below = most(k->coasting.below[i] - spare, spare);
    double above = most(k->coasting.above[i] - spare, spare);
    double limit = k->stop.braking[i], *row = inertia + i * n;
    axes[i] = (Axis){velocity[i], acceleration[i], limit, limit, k->stop.jerk[i]};
    momenta[i] = (Axis){dot(row, velocity, n), dot(row, acceleration, n), share * below,
                        share * above, k->stop.planned_rate[i]};
  }
  Phases common = together(axes, 2 * n, k->period, (int)k->stop.refinements);
  EACH(i, n) set_phases(plan, n, i, common);

  sample(plan, n, total(common), &end);
  EACH(i, n) {
    double reached = k->proxy.q[i] + 2.0 * end.way[i];
    if (!(reached > k->stop.upper[i] || reached < k->stop.lower[i])) continue;
    Axis alone = axes[i];
    EACH(j, n) {
      double load = fabs(inertia[i * n + j]);
      alone.below = least(alone.below, least(momenta[j].below, momenta[j].above) / load);
      alone.jerk = least(alone.jerk, momenta[j].jerk / load);
    }
    alone.above = alone.below;
    Phases own = quickest(alone);
    own.rise = most(own.rise, k->period), own.fall = most(own.fall, k->period);
    if (total(own) < total(common)) set_phases(plan, n, i, own);
  }
}

/* StopPlan.sample_times, into the last column of the samples. Returns how many there are. */
static int sample_times(Kernel *k, const double *plan, const Sample *first, double after) {
  int n = k->n, count = 0, most_samples = k->stop.samples.size / (3 * (n + 1));
  double begin = after, sums[MAX_JOINTS] = {0};
  Sample before = *first, next;
  for (int phase = RISE; phase <= FALL; phase++) {
    double end = after, squares = 0.0;
    EACH(i, n) end = most(end, sums[i] += plan[phase * n + i]);
    sample(plan, n, end, &next);
    EACH(i, n) squares += pow(next.way[i] - before.way[i], 2);
    int parts =
        end > begin + 1e-6 ? (int)least(sqrt(squares) / k->stop.stride + 1, most_samples) : 0;
    EACH(part, parts)
      k->stop.samples.data[count++ * (n + 1) + n] = begin + (end - begin) * (part + 1) / parts;
    begin = end, before = next;
  }
  return count;
}

int check_stop(Kernel *k, const double *plan, double elapsed, int fresh, int *samples) {
  int n = k->n, crossed = -1, met = 0;
  double time = most(elapsed, 0.0), start[MAX_JOINTS], q[MAX_JOINTS];
  Effort last, next;
  Sample at;
  Unused kept;
  Arm arm;
  *samples = 0;
  if (fresh) find_unused(k, REST, &kept);
  EACH(i, fresh ? n : 0) { /* StopCheck.overloaded_joint begins here */
    double spare = k->qp.spare_torque[i], reserve = k->stop.coasting_reserve * spare;
    if (k->coasting.below[i] < least(reserve, kept.below[i] - spare) ||
        k->coasting.above[i] < least(reserve, kept.above[i] - spare))
      return LIMIT_CODE(2 * n + i);
    kept.below[i] = least(spare, kept.below[i] - spare);
    kept.above[i] = least(spare, kept.above[i] - spare);
  }
  sample(plan, n, time, &at);
  *samples = sample_times(k, plan, &at, time);
  EACH(i, n) {
    q[i] = k->proxy.q[i] + (time - elapsed) * at.velocity[i];
    start[i] = q[i] - at.way[i] + k->stop.lag * at.velocity[i];
  }
  place(&arm, k->model.links, q, n);
  find_effort(k, &arm, at.velocity, at.acceleration, &last);
  EACH(s, *samples) {
    double *pose = k->stop.samples.data + s * (n + 1), interval = pose[n] - time;
    sample(plan, n, time = pose[n], &at);
    EACH(i, n) pose[i] = start[i] + at.way[i] - k->stop.lag * at.velocity[i];
    pose[n] -= elapsed;
    place(&arm, k->model.links, pose, n);
    if (fresh) find_effort(k, &arm, at.velocity, at.acceleration, &next);
    EACH(i, fresh ? n : 0) {
      double torque = next.torque[i], spread = fabs(next.doubt[i] - last.doubt[i]);
      if (torque - spread < next.lowest[i] + kept.below[i] ||
          torque + spread > next.highest[i] - kept.above[i] ||
          fabs(torque - last.torque[i]) > k->stop.allowed_rate[i] * interval)
        return LIMIT_CODE(2 * n + i);
      last.torque[i] = torque;
    }
    if (crossed < 0) crossed = crossed_at(k, &arm, pose, pose[n], fresh);
    if (fresh && !met) met = meets_someone(k, &arm, plan + VELOCITY * n, pose[n]);
  }
  return crossed >= 0 ? crossed : met ? PEOPLE_CODE(n) : NOTHING;
}

void follow_stop(const Kernel *k, double elapsed, double *acceleration) {
  Sample before, after;
  sample(k->stop.kept.data, k->n, elapsed, &before);
  sample(k->stop.kept.data, k->n, elapsed + k->period, &after);
  EACH(i, k->n) {
    double planned = (after.velocity[i] - before.velocity[i]) / k->period;
    double strayed = k->proxy.corrected_velocity[i] - before.velocity[i];
    double limit = k->qp.acceleration[i];
    acceleration[i] = clip(planned - k->stop.following_rate * strayed, -limit, limit);
  }
}

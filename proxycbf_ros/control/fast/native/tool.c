/* The tool's speed: tool/speeds.py and tool/people.py. */
#include "kernel.h"

enum { FREE = -1, SPEED, TURN, PEOPLE, FIRST_ZONE };

/* The velocity of each link, as that of the point at the origin, and its turning. */
typedef struct {
  Vec slide[MAX_JOINTS], turn[MAX_JOINTS];
} Twists;

static void move_links(const Arm *arm, const double *velocity, Twists *it) {
  EACH(j, arm->count) {
    double rate = arm->links[j].multiplier * velocity[arm->index[j]];
    it->slide[j] = scale(arm->slide[j], rate), it->turn[j] = scale(arm->turn[j], rate);
    int parent = arm->parent[j];
    if (parent < 0) continue;
    it->slide[j] = add(it->slide[j], it->slide[parent]);
    it->turn[j] = add(it->turn[j], it->turn[parent]);
  }
}

static inline Vec velocity_of(const Twists *twists, int link, Vec point) {
  return link < 0 ? (Vec){0, 0, 0} : add(twists->slide[link], cross(twists->turn[link], point));
}

static inline double distance_to(const Region *region, Vec point) {
  Vec offset = sub(point, region->center), half = region->half_size;
  if (!half.x && !half.y && !half.z) return length(offset) - region->radius;
  Vec local = apply_transpose(&region->rotation, offset);
  Vec beyond = sub((Vec){fabs(local.x), fabs(local.y), fabs(local.z)}, half);
  double inside = least(most(beyond.x, most(beyond.y, beyond.z)), 0.0);
  Vec out = {most(beyond.x, 0.0), most(beyond.y, 0.0), most(beyond.z, 0.0)};
  return length(out) + inside - region->radius;
}

static double fastest(const double *velocity, int n) {
  double speed = 0.0;
  EACH(i, n) speed = most(speed, fabs(velocity[i]));
  return speed;
}

static double stopping_time(const Kernel *k, const double *velocity) {
  double time = 0.0;
  EACH(i, k->n) time = most(time, fabs(velocity[i]) / k->tool.braking[i]);
  return time;
}

static int sees_someone(const Kernel *k) { return k->people.heeding && k->people.solids.size; }

/* People.gaps, for one sphere. */
static inline double gap_to_people(const Kernel *k, Vec center, double radius) {
  const Region *people = (const Region *)k->people.solids.data;
  double gap = INFINITY;
  EACH(p, COUNT(k->people.solids, Region)) {
    double age = least(most(k->time - people[p].extra, k->people.usual_age), k->people.timeout);
    gap = least(gap, distance_to(&people[p], center) - k->people.speed * age);
  }
  return gap - radius - k->people.margin;
}

double share_for(const Kernel *k, int yielding) {
  return least(k->tool.share * (yielding ? k->tool.yielding_reserve : 1.0) + *k->tool.unrest, 1.0);
}

void place_tool(Kernel *k, const double *q) {
  const Sphere *body = (const Sphere *)k->tool.body.data;
  Gap *gaps = (Gap *)k->tool.gaps.data;
  place(&k->ahead, k->model.links, q, k->n);
  k->gaps_time = k->time;
  EACH(s, sees_someone(k) ? COUNT(k->tool.body, Sphere) : 0) {
    gaps[s].center = point_on(&k->ahead, (int)body[s].link, body[s].local);
    gaps[s].gap = gap_to_people(k, gaps[s].center, body[s].radius);
  }
}

/* Jᵀ·(force, moment) for a point on a link. */
static void pull_of(const Arm *arm, int link, Vec point, Vec force, Vec moment, double *pull) {
  moment = add(moment, cross(point, force));
  EACH(i, arm->n) pull[i] = 0.0;
  for (int j = link; j >= 0; j = arm->parent[j])
    pull[arm->index[j]] +=
        arm->links[j].multiplier * (inner(arm->slide[j], force) + inner(arm->turn[j], moment));
}

static double doubt_of(const Kernel *k, const double *pull) {
  double squares = 0.0;
  EACH(i, k->n) squares += pow(pull[i] * k->tool.axes[i], 2);
  return sqrt(squares) + k->tool.ball * norm(pull, k->n);
}

static inline double allowed(const Kernel *k, double limit, double reserve) {
  return clip(limit - reserve, k->tool.least_share * limit, k->tool.most_share * limit);
}

/* Take a factor if it is the least so far, with Jᵀ times the direction of its speed. */
static inline void offer(Top *top, double factor, int limit, const double *pull, int n) {
  if (!(factor < top->factor)) return;
  top->factor = factor, top->limit = limit;
  memcpy(top->pull, pull, sizeof(double) * (size_t)n);
}

/* ToolSpeed._tool_tops. With the same Top twice, that gets the lower. */
static void tool_top(const Kernel *k, const Twists *twists, double share, double lead,
                     double stopping, Top *top, Top *turn) {
  const Sphere *points = (const Sphere *)k->tool.points.data;
  const Region *zones = (const Region *)k->tool.zones.data;
  const Vec none = {0, 0, 0};
  double pull[MAX_JOINTS], turning[MAX_JOINTS];
  top->factor = turn->factor = INFINITY, top->limit = turn->limit = FREE;
  EACH(p, COUNT(k->tool.points, Sphere)) {
    int link = (int)points[p].link;
    Vec point = point_on(&k->ahead, link, points[p].local);
    Vec velocity = velocity_of(twists, link, point);
    double speed = length(velocity) + TINY;
    pull_of(&k->ahead, link, point, scale(velocity, 1.0 / speed), none, pull);
    double reserve = share * doubt_of(k, pull), braking = speed / (stopping + TINY);
    offer(top, allowed(k, k->tool.max_speed, reserve) / speed, SPEED, pull, k->n);
    if (link >= 0 && k->tool.max_turn_rate < INFINITY) {
      double rate = length(twists->turn[link]) + TINY;
      pull_of(&k->ahead, link, point, none, scale(twists->turn[link], 1.0 / rate), turning);
      double limit = allowed(k, k->tool.max_turn_rate, share * doubt_of(k, turning));
      offer(turn, limit / rate, TURN, turning, k->n);
    }
    EACH(z, COUNT(k->tool.zones, Region)) {
      double inside = allowed(k, zones[z].extra, reserve), early = braking * lead;
      double way = most(distance_to(&zones[z], point) - inside * lead, 0.0);
      double nearing = sqrt(pow(early + inside, 2) + 2.0 * braking * way) - early;
      offer(top, nearing / speed, FIRST_ZONE + z, pull, k->n);
    }
  }
}

void find_top(const Kernel *k, const double *heading, double share, double delay, Top *top) {
  const Sphere *body = (const Sphere *)k->tool.body.data;
  const Gap *gaps = (const Gap *)k->tool.gaps.data;
  double lead = k->tool.lead + delay, stopping = stopping_time(k, heading);
  Twists twists;
  move_links(&k->ahead, heading, &twists);
  tool_top(k, &twists, share, lead, stopping, top, top);
  if (k->people.heeding && k->people.watched &&
      !(fabs(k->time - k->people.heard) <= k->people.timeout)) {
    top->factor = 0.0, top->limit = PEOPLE;
    return;
  }
  EACH(s, sees_someone(k) ? COUNT(k->tool.body, Sphere) : 0) {
    double speed = length(velocity_of(&twists, (int)body[s].link, gaps[s].center));
    double room = most(gaps[s].gap - k->people.speed * lead, 0.0), best = top->factor;
    double linear = k->people.speed * stopping + speed * lead;
    if (room > best * (linear + 0.5 * speed * stopping * best)) continue; /* spares the root */
    double root =
        2.0 * room / (linear + sqrt(linear * linear + 2.0 * speed * stopping * room) + TINY);
    if (root < best) top->factor = root, top->limit = PEOPLE;
  }
}

static double heading_rate(const Kernel *k) { return least(k->tool.gain, 0.5 / k->period); }

/* ToolSpeed.slowed, in place. Returns whether it has changed. */
static int slow_down(const Kernel *k, double share, double *acceleration, int *limit) {
  const double *velocity = k->proxy.corrected_velocity;
  int n = k->n;
  double heading[MAX_JOINTS] = {0}, rate = heading_rate(k), excess = 1.0;
  Top top;
  EACH(i, n) heading[i] = velocity[i] + acceleration[i] / rate;
  find_top(k, heading, share, 0.0, &top);
  double present = most(dot(velocity, heading, n) / (dot(heading, heading, n) + TINY), 0.0);
  double factor = least(top.factor, present + closing_rate(k) / rate * (top.factor - present));
  if (!(factor < 1.0)) return 0;
  if (*k->qp.on_path) {
    double use = 0.0, squares = 0.0;
    EACH(i, n) use = most(use, fabs(heading[i]) / k->qp.acceleration[i]);
    EACH(i, n) squares += pow(heading[i] / k->qp.budget[i], 2);
    double slowing = k->tool.path_braking / (rate * most(use, sqrt(squares)) + TINY);
    factor = most(factor, least(present - slowing, 1.0));
  }
  EACH(i, n) {
    acceleration[i] = rate * (factor * heading[i] - velocity[i]);
    excess = most(excess, fabs(acceleration[i]) / k->qp.acceleration[i]);
  }
  EACH(i, n) acceleration[i] /= excess;
  if (fastest(heading, n) > k->tool.rest_speed) *limit = top.limit;
  return 1;
}

/* ToolSpeed.rows. */
static void add_tool_rows(Kernel *k, double share, int pushed) {
  const double *velocity = k->proxy.corrected_velocity;
  int n = k->n;
  Twists twists;
  Top tops[2];
  if (fastest(velocity, n) < k->tool.rest_speed) return;
  move_links(&k->ahead, velocity, &twists);
  tool_top(k, &twists, share, k->tool.lead, stopping_time(k, velocity), &tops[0], &tops[1]);
  for (const Top *top = tops; top < tops + 2; top++) {
    if (top->limit == FREE) continue;
    double squares = 0.0, smooth = 0.0;
    double *row = add_row(&k->constraints, n, TOOL_CODE(top->limit, n), 0.0);
    EACH(i, n) squares += pow(top->pull[i] * k->tool.braking[i], 2);
    EACH(i, n) {
      row[i] = -top->pull[i] * k->tool.priority / (sqrt(squares) + TINY);
      smooth += row[i] * k->proxy.acceleration[i] + fabs(row[i]) * k->qp.jerk[i] * 0.5 * k->period;
    }
    double demand = closing_rate(k) * most(top->factor - 1.0, 0.0) * dot(row, velocity, n);
    k->constraints.demand[k->constraints.count - 1] = pushed ? demand : least(demand, smooth);
  }
}

int within_tool(Kernel *k, double *nominal, const double *metric, int yielding) {
  const double *velocity = k->proxy.corrected_velocity;
  Rows *rows = &k->constraints;
  int n = k->n, limit = FREE, slowed = 0, unused[MAX_ROWS];
  double q[MAX_JOINTS] = {0}, best[MAX_JOINTS], squares = 0.0, ringing = k->tool.ringing_time;
  const double *acceleration = k->proxy.acceleration;
  double slowing = least(dot(velocity, acceleration, n), 0.0) / (dot(velocity, velocity, n) + TINY);
  EACH(i, n) squares += pow((acceleration[i] - slowing * velocity[i]) / k->tool.together[i], 2);
  *k->tool.unrest = most(sqrt(squares), *k->tool.unrest * ringing / (ringing + k->period));
  double share = share_for(k, yielding);
  EACH(i, n) q[i] = k->proxy.q[i] + velocity[i] / heading_rate(k);
  place_tool(k, q);
  slow_down(k, share, nominal, &limit);
  if (find_best(k, nominal, metric, best) || relax(k, best, unused) >= 0) {
    int changed = 0;
    EACH(i, n) changed |= best[i] != nominal[i], nominal[i] = best[i];
    slowed = changed && slow_down(k, share, nominal, &limit);
    EACH(r, slowed ? rows->count : 0) { /* ToolSpeed.lowered */
      const double *row = rows->matrix + r * n;
      double needed = most(-k->barrier_rate * dot(row, velocity, n), dot(row, nominal, n));
      rows->demand[r] = least(rows->demand[r], needed);
    }
  }
  add_tool_rows(k, share, slowed);
  return limit;
}

int meets_someone(const Kernel *k, const Arm *arm, const double *velocity, double lead) {
  const Sphere *body = (const Sphere *)k->tool.body.data;
  if (!sees_someone(k) || fastest(velocity, k->n) <= k->tool.rest_speed) return 0;
  double needed = k->people.speed * (lead + k->tool.lateness);
  EACH(s, COUNT(k->tool.body, Sphere)) {
    Vec center = point_on(arm, (int)body[s].link, body[s].local);
    const Gap *known = (const Gap *)k->tool.gaps.data + s; /* which spares a look at each person */
    if (k->gaps_time == k->time && known->gap - length(sub(center, known->center)) >= needed)
      continue;
    if (gap_to_people(k, center, body[s].radius) < needed) return 1;
  }
  return 0;
}

int tool_fits(const Kernel *k) {
  const Table tables[] = {k->tool.points, k->tool.body};
  EACH(t, 2)
    EACH(s, COUNT(tables[t], Sphere))
      if (!(((const Sphere *)tables[t].data)[s].link < COUNT(k->model.links, Link))) return 0;
  return COUNT(k->tool.gaps, Gap) >= COUNT(k->tool.body, Sphere);
}

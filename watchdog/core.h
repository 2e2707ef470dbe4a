/* The watchdog's logic, in C that is also C++, with no ROS and no allocation.
 *
 * Each packet from the node has a torque, and the stop that the node has checked from there. While
 * packets are fresh, their torque is applied. Otherwise the arm is made to follow the last stop,
 * with feedback on the state here. A stop begins with the motion that it interrupts, so a short gap
 * is bridged and a long one ends in a hold. An arm with a servo of its own gets velocities or
 * positions in place of torques, and needs no feedback from here. control/stops/handover.py writes
 * the packets.
 */
#ifndef PROXYCBF_WATCHDOG_CORE_H
#define PROXYCBF_WATCHDOG_CORE_H

#include <math.h>
#include <string.h>

enum { WATCHDOG_EFFORT, WATCHDOG_VELOCITY, WATCHDOG_POSITION };
enum { WATCHDOG_FORMAT = 1, WATCHDOG_MAX_JOINTS = 32, WATCHDOG_KNOTS = 4 };

/* A packet is these numbers, and then these rows with one entry a joint. */
enum {
  PACKET_FORMAT,  /* WATCHDOG_FORMAT plus the interface */
  PACKET_STAMP,   /* of the state that it answers, s */
  PACKET_FRESH,   /* the age up to which its command is applied, s */
  PACKET_ELAPSED, /* how far the stop had run at the stamp, s; negative before it begins */
  PACKET_GAIN,    /* N, 1/s */
  PACKET_LEAD = PACKET_GAIN, /* for a servo: how far its commands are ahead of the stop, s */
  PACKET_POSITION_RATE,      /* what a radian of error counts for in rad/s */
  PACKET_FILTER_TIME,
  PACKET_LINK_FILTER_TIME,
  PACKET_HEADER
};
enum {
  ROW_COMMAND,
  ROW_POSITION,
  ROW_UNFORCED,             /* the torque without feedback, for the acceleration of the next row */
  ROW_SLOPE = ROW_UNFORCED, /* for a servo: how fast its command is changing */
  ROW_ACCELERATION,
  ROW_STOP_VELOCITY, /* this and the next four are a StopPlan's table */
  ROW_STOP_ACCELERATION,
  ROW_STOP_RISE,
  ROW_STOP_HOLD,
  ROW_STOP_FALL,
  ROW_LOWEST,
  ROW_HIGHEST,
  ROW_COMMAND_RATE, /* 0 is no limit */
  ROW_ROTOR_FEEDBACK,
  ROW_CONTINUOUS,
  ROW_KNOTS, /* how the torque has changed, inertia aside, after each part of the stop */
  ROW_MOST_ACCELERATION = ROW_KNOTS, /* for a servo: of its commands; 0 is no limit */
  ROW_MOST_JERK,
  ROW_INERTIA = ROW_KNOTS + WATCHDOG_KNOTS /* W, which has a row for each joint */
};

/* A report is these numbers, and then these rows. */
enum {
  REPORT_FORMAT,
  REPORT_STAMP,
  REPORT_PHASE,
  REPORT_AGE,     /* of the command in force, s */
  REPORT_DELAY,   /* the mean age at which commands have lately begun to act, s */
  REPORT_REFUSED, /* the age of the last command, if it came too late; else 0 */
  REPORT_HEADER
};
enum { SENT_COMMAND, SENT_VELOCITY, SENT_ACCELERATION, SENT_STEADY_TORQUE, SENT_ROWS };

enum { WATCHDOG_WAITING, WATCHDOG_PLAIN, WATCHDOG_FOLLOWING, WATCHDOG_BRIDGING };
enum { OFFER_TAKEN, OFFER_STALE, OFFER_MALFORMED };

#define WATCHDOG_PACKET_SIZE(n) (PACKET_HEADER + (ROW_INERTIA + (n)) * (n))
#define WATCHDOG_REPORT_SIZE(n) (REPORT_HEADER + SENT_ROWS * (n))
#define WATCHDOG_REPORT_INTERVAL 0.05 /* s; every update while it bridges */
#define WATCHDOG_DELAY_TIME 1.0       /* s, over which the delay is averaged */
#define WATCHDOG_DRIFT_TIME 0.06      /* s, over which the positions correct the velocities */
#define WATCHDOG_LINK_FILTER_LAG 1.4  /* as in settings/stability.py */
#define WATCHDOG_LARGEST_DRIFT 1.0    /* rad/s; more is a missed update, or a broken sensor */
#define WATCHDOG_CATCH_UP_RATE 50.0   /* this and the next two as in control/outputs/smoother.py */
#define WATCHDOG_CATCH_UP_SHARE 0.2
#define WATCHDOG_NOISE 0.1
#define WATCHDOG_IN_FORCE 0.02 /* rad; a command that is further from the arm is a leftover */
#define WATCHDOG_TURN 6.283185307179586

typedef struct {
  int joints, interface, phase, commanding, measured, smoothing, found;
  double period, age, delay, averaged, refused, unreported;
  double packet[WATCHDOG_PACKET_SIZE(WATCHDOG_MAX_JOINTS)];
  double sent[SENT_ROWS][WATCHDOG_MAX_JOINTS];
  double filtered[WATCHDOG_MAX_JOINTS], link[WATCHDOG_MAX_JOINTS], link_rate[WATCHDOG_MAX_JOINTS];
  double last_position[WATCHDOG_MAX_JOINTS], drift[WATCHDOG_MAX_JOINTS];
  double velocity[WATCHDOG_MAX_JOINTS],
      acceleration[WATCHDOG_MAX_JOINTS]; /* of smoothed commands */
} Watchdog;

typedef struct {
  double way, velocity, acceleration;
} WatchdogMotion;

static inline const double *watchdog_row(const Watchdog *w, int row) {
  return w->packet + PACKET_HEADER + row * w->joints;
}

static inline double watchdog_clip(double value, double lowest, double highest) {
  return fmin(fmax(value, lowest), highest);
}

/* Forget every command. `period` is the time from one update to the next, in s. */
static inline void watchdog_start(Watchdog *w, int joints, int interface, double period) {
  memset(w, 0, sizeof *w);
  w->joints = joints, w->interface = interface, w->period = period;
}

/* Say, before each update, what the command interfaces hold. A servo with a reflex goes on from
 * those positions, since it trips on a step of microradians. */
static inline void watchdog_find(Watchdog *w, const double *commands, const double *position) {
  if (w->commanding || w->interface != WATCHDOG_POSITION) return;
  w->found = 1;
  for (int i = 0; i < w->joints; i++) {
    w->sent[SENT_COMMAND][i] = commands[i];
    w->found &= fabs(commands[i] - position[i]) < WATCHDOG_IN_FORCE;
  }
  if (!w->found) memset(w->sent[SENT_COMMAND], 0, sizeof w->sent[0]);
}

static inline int watchdog_is_packet(const double *data, int size, int n, int interface) {
  if (size != WATCHDOG_PACKET_SIZE(n)) return 0;
  if (data[PACKET_FORMAT] != (double)(WATCHDOG_FORMAT + interface)) return 0;
  for (int k = PACKET_GAIN; k < PACKET_HEADER; k++)
    if (data[k] < 0.0) return 0;
  const double *rows = data + PACKET_HEADER;
  for (int i = 0; i < n; i++) {
    if (rows[ROW_STOP_RISE * n + i] <= 0.0 || rows[ROW_STOP_FALL * n + i] <= 0.0) return 0;
    if (rows[ROW_STOP_HOLD * n + i] < -1e-9 || rows[ROW_COMMAND_RATE * n + i] < 0.0) return 0;
    if (rows[ROW_LOWEST * n + i] > rows[ROW_HIGHEST * n + i]) return 0;
  }
  return 1;
}

/* Take a message that has come since the last update. `now` is the time of the next one.
 *
 * Bare commands are taken as by a forward controller, but only until the first packet.
 */
static inline int watchdog_offer(Watchdog *w, const double *data, int size, double now) {
  for (int k = 0; k < size; k++)
    if (!isfinite(data[k])) return OFFER_MALFORMED;
  if (size == w->joints && w->phase <= WATCHDOG_PLAIN) {
    memcpy(w->sent[SENT_COMMAND], data, sizeof(double) * (size_t)size);
    w->phase = WATCHDOG_PLAIN, w->commanding = 1, w->age = 0.0;
    return OFFER_TAKEN;
  }
  if (!watchdog_is_packet(data, size, w->joints, w->interface)) return OFFER_MALFORMED;
  /* A late packet's stop begins at a state that the arm never had. */
  double age = fmax(now - data[PACKET_STAMP], 0.0);
  w->refused = age > data[PACKET_FRESH] ? age : 0.0;
  if (w->refused > 0.0) return OFFER_STALE;
  w->averaged = fmin(w->averaged + 1.0, fmax(WATCHDOG_DELAY_TIME / w->period, 1.0));
  w->delay += (age - w->delay) / w->averaged;
  memcpy(w->packet, data, sizeof(double) * (size_t)size);
  w->phase = WATCHDOG_FOLLOWING, w->age = age;
  return OFFER_TAKEN;
}

/* StopPlan.at for one joint. Before its start, the stop has its first velocity. */
static inline WatchdogMotion watchdog_stop_at(const Watchdog *w, int i, double when) {
  double v = watchdog_row(w, ROW_STOP_VELOCITY)[i], a = watchdog_row(w, ROW_STOP_ACCELERATION)[i];
  double rise = watchdog_row(w, ROW_STOP_RISE)[i], hold = watchdog_row(w, ROW_STOP_HOLD)[i];
  double fall = watchdog_row(w, ROW_STOP_FALL)[i];
  double braking = (v + 0.5 * rise * a) / (0.5 * (rise + fall) + hold);
  double first = -(a + braking) / rise, last = braking / fall;
  double t = watchdog_clip(when, 0.0, rise + hold + fall);
  double risen = fmax(t - rise, 0.0), falling = fmax(t - rise - hold, 0.0);
  double cubes = first * (t * t * t - risen * risen * risen) + last * falling * falling * falling;
  double squares = first * (t * t - risen * risen) + last * falling * falling;
  WatchdogMotion motion = {(v + 0.5 * a * t) * t + cubes / 6.0 + v * fmin(when, 0.0),
                           v + a * t + 0.5 * squares, a + first * (t - risen) + last * falling};
  return motion;
}

/* How many knots of the stop have passed, from 0 at the packet's stamp. */
static inline double watchdog_progress(const Watchdog *w) {
  double end = 0.0;
  for (int i = 0; i < w->joints; i++)
    end = fmax(end, watchdog_row(w, ROW_STOP_RISE)[i] + watchdog_row(w, ROW_STOP_HOLD)[i] +
                        watchdog_row(w, ROW_STOP_FALL)[i]);
  double left = fmax(end - w->packet[PACKET_ELAPSED], w->period);
  return (double)WATCHDOG_KNOTS * fmin(w->age / left, 1.0);
}

/* Both low-passes of the node's torque law. A broken sensor gives no feedback. */
static inline void watchdog_filter(Watchdog *w, int i, double error) {
  double dt = w->period, time = w->packet[PACKET_LINK_FILTER_TIME];
  if (!isfinite(error)) error = 0.0;
  w->filtered[i] += (error - w->filtered[i]) * dt / (dt + w->packet[PACKET_FILTER_TIME]);
  w->link_rate[i] = (time * time * w->link_rate[i] + dt * (w->filtered[i] - w->link[i])) /
                    (time * time + WATCHDOG_LINK_FILTER_LAG * time * dt + dt * dt);
  w->link[i] += dt * w->link_rate[i];
}

/* The torque that follows the stop. It runs at every update, so that its filters are ready. */
static inline void watchdog_follow(Watchdog *w, const double *position, const double *velocity,
                                   double *torque) {
  int n = w->joints;
  double elapsed = w->packet[PACKET_ELAPSED], gain = w->packet[PACKET_GAIN];
  double strayed[WATCHDOG_MAX_JOINTS], change[WATCHDOG_MAX_JOINTS];
  for (int i = 0; i < n; i++) {
    WatchdogMotion wanted = watchdog_stop_at(w, i, elapsed + w->age);
    double way = wanted.way - watchdog_stop_at(w, i, elapsed).way;
    double off = position[i] - watchdog_row(w, ROW_POSITION)[i] - way;
    if (watchdog_row(w, ROW_CONTINUOUS)[i] != 0.0) off = remainder(off, WATCHDOG_TURN);
    strayed[i] = isfinite(off) ? w->packet[PACKET_POSITION_RATE] * off : 0.0;
    change[i] = wanted.acceleration - watchdog_row(w, ROW_ACCELERATION)[i];
    watchdog_filter(w, i, velocity[i] + w->drift[i] - wanted.velocity + strayed[i]);
    w->sent[SENT_VELOCITY][i] = wanted.velocity;
    w->sent[SENT_ACCELERATION][i] = wanted.acceleration;
  }
  double progress = watchdog_progress(w);
  int knot = (int)fmin(progress, (double)WATCHDOG_KNOTS - 1.0);
  for (int i = 0; i < n; i++) {
    double before = knot ? watchdog_row(w, ROW_KNOTS + knot - 1)[i] : 0.0;
    double planned = watchdog_row(w, ROW_UNFORCED)[i] + before +
                     (progress - knot) * (watchdog_row(w, ROW_KNOTS + knot)[i] - before);
    double rotor = watchdog_row(w, ROW_ROTOR_FEEDBACK)[i];
    double feedback = rotor * w->filtered[i], spring = rotor * strayed[i];
    const double *inertia = watchdog_row(w, ROW_INERTIA + i);
    for (int j = 0; j < n; j++) {
      planned += inertia[j] * change[j];
      feedback += inertia[j] * w->link[j], spring += inertia[j] * strayed[j];
    }
    torque[i] = planned - gain * feedback;
    w->sent[SENT_STEADY_TORQUE][i] = planned - gain * spring;
  }
}

static inline double watchdog_closing(double gap, double rate, double bend) {
  return copysign(fmin(rate * fabs(gap), sqrt(bend * fabs(gap))), gap);
}

/* The next command toward a wanted one that changes at `slope`, for a servo with a reflex.
 * control/outputs/smoother.py is its twin, and has the reasons. */
static inline double watchdog_smooth(Watchdog *w, int i, double wanted, double slope) {
  double most = watchdog_row(w, ROW_MOST_ACCELERATION)[i], jerk = watchdog_row(w, ROW_MOST_JERK)[i];
  int positional = w->interface == WATCHDOG_POSITION;
  if (!(most > 0.0 && jerk > 0.0 && isfinite(wanted + slope))) return wanted;
  if (!w->smoothing) {
    double first = positional ? slope : wanted;
    w->velocity[i] = fabs(first) > WATCHDOG_NOISE ? first : 0.0;
    if (positional && !w->found) return wanted;
  }
  double dt = w->period, last = w->sent[SENT_COMMAND][i], v = w->velocity[i];
  double speed = watchdog_row(w, positional ? ROW_COMMAND_RATE : ROW_HIGHEST)[i], a;
  if (positional) {
    double rate = fmin(fmin(0.25 * jerk / most, WATCHDOG_CATCH_UP_RATE), 0.5 / dt);
    double spare = 2.0 * WATCHDOG_CATCH_UP_SHARE * most;
    double catching_up = watchdog_closing(wanted - last - slope * dt, rate, spare);
    a = watchdog_closing(slope + catching_up - v, 1.0 / dt, jerk);
  } else {
    a = slope + watchdog_closing(wanted - slope * dt - v, 1.0 / dt, jerk);
  }
  a = watchdog_clip(a, watchdog_closing(-speed - v, 1.0 / dt, jerk),
                    watchdog_closing(speed - v, 1.0 / dt, jerk));
  a = watchdog_clip(a, -most, most);
  w->acceleration[i] += watchdog_clip(a - w->acceleration[i], -jerk * dt, jerk * dt);
  speed = fmax(speed, fabs(v));
  w->velocity[i] = watchdog_clip(v + w->acceleration[i] * dt, -speed, speed);
  return positional ? last + w->velocity[i] * dt : w->velocity[i];
}

/* What a servo is sent. The node's commands come `delay` late, and so does their continuation.
 * A command also moves on between packets, or a late one would jolt the arm. */
static inline void watchdog_lead(Watchdog *w, double *command) {
  double elapsed = w->packet[PACKET_ELAPSED], lead = w->packet[PACKET_LEAD];
  double since = w->age - w->delay;
  for (int i = 0; i < w->joints; i++) {
    WatchdogMotion first = watchdog_stop_at(w, i, elapsed);
    WatchdogMotion wanted = watchdog_stop_at(w, i, elapsed + since);
    double way = wanted.way - first.way + lead * (wanted.velocity - first.velocity);
    double led = wanted.velocity + lead * wanted.acceleration,
           slope = watchdog_row(w, ROW_SLOPE)[i];
    command[i] = watchdog_row(w, ROW_COMMAND)[i];
    if (w->phase == WATCHDOG_BRIDGING && w->interface == WATCHDOG_VELOCITY)
      command[i] = led, slope = wanted.acceleration;
    else if (w->phase == WATCHDOG_BRIDGING)
      command[i] += way, slope = led;
    else
      command[i] += since * slope;
    command[i] = watchdog_smooth(w, i, command[i], slope);
    wanted = watchdog_stop_at(w, i, elapsed + w->age);
    w->sent[SENT_VELOCITY][i] = wanted.velocity;
    w->sent[SENT_ACCELERATION][i] = wanted.acceleration;
  }
  w->smoothing = 1;
}

/* The velocity sensor's slow error, since a stop is planned in true velocities. */
static inline void watchdog_estimate_drift(Watchdog *w, const double *position,
                                           const double *velocity) {
  for (int i = 0; i < w->joints; i++) {
    double moved = remainder(position[i] - w->last_position[i], WATCHDOG_TURN);
    double unexplained = moved - (velocity[i] + w->drift[i]) * w->period;
    if (w->measured && fabs(unexplained) < WATCHDOG_LARGEST_DRIFT * w->period)
      w->drift[i] += unexplained / fmax(WATCHDOG_DRIFT_TIME, w->period);
    w->last_position[i] = position[i];
  }
  w->measured = 1;
}

/* One period. Returns the commands to apply, or NULL if no command has come yet. */
static inline const double *watchdog_update(Watchdog *w, const double *position,
                                            const double *velocity) {
  double *applied = w->sent[SENT_COMMAND], own[WATCHDOG_MAX_JOINTS];
  watchdog_estimate_drift(w, position, velocity);
  if (w->phase > WATCHDOG_PLAIN) {
    if (w->age > w->packet[PACKET_FRESH]) w->phase = WATCHDOG_BRIDGING;
    const double *wanted = own;
    int smoothed = w->interface != WATCHDOG_EFFORT && watchdog_row(w, ROW_MOST_JERK)[0] > 0.0;
    if (w->interface != WATCHDOG_EFFORT) {
      watchdog_lead(w, own);
    } else {
      watchdog_follow(w, position, velocity, own);
      if (w->phase != WATCHDOG_BRIDGING) wanted = watchdog_row(w, ROW_COMMAND);
    }
    for (int i = 0; i < w->joints; i++) {
      double command = isfinite(wanted[i]) ? wanted[i] : applied[i];
      double step = watchdog_row(w, ROW_COMMAND_RATE)[i] * w->period;
      if (w->commanding && step > 0.0 && !smoothed)
        command = watchdog_clip(command, applied[i] - step, applied[i] + step);
      applied[i] =
          watchdog_clip(command, watchdog_row(w, ROW_LOWEST)[i], watchdog_row(w, ROW_HIGHEST)[i]);
    }
    w->commanding = 1;
  }
  w->age += w->period, w->unreported += w->period;
  return w->commanding ? applied : NULL;
}

/* The commands to leave behind on deactivation, since a driver repeats the last ones for ever: no
 * velocity, or the torque that holds the arm at rest. NULL keeps a position, or a bare torque. */
static inline const double *watchdog_release(Watchdog *w) {
  double *applied = w->sent[SENT_COMMAND];
  if (w->interface == WATCHDOG_VELOCITY) return (double *)memset(applied, 0, sizeof w->sent[0]);
  if (w->interface == WATCHDOG_POSITION || w->phase <= WATCHDOG_PLAIN) return NULL;
  for (int i = 0; i < w->joints; i++) {
    double holding =
        watchdog_row(w, ROW_UNFORCED)[i] + watchdog_row(w, ROW_KNOTS + WATCHDOG_KNOTS - 1)[i];
    for (int j = 0; j < w->joints; j++)
      holding -= watchdog_row(w, ROW_INERTIA + i)[j] * watchdog_row(w, ROW_ACCELERATION)[j];
    applied[i] =
        watchdog_clip(holding, watchdog_row(w, ROW_LOWEST)[i], watchdog_row(w, ROW_HIGHEST)[i]);
  }
  return applied;
}

/* Call after an update at the time `now`. Fills `report` and returns 1, if one is due. */
static inline int watchdog_report(Watchdog *w, double now, double *report) {
  if (w->phase != WATCHDOG_BRIDGING && w->unreported < WATCHDOG_REPORT_INTERVAL) return 0;
  /* The update that ends a bridge reports at once. */
  w->unreported = w->phase == WATCHDOG_BRIDGING ? WATCHDOG_REPORT_INTERVAL : 0.0;
  report[REPORT_FORMAT] = WATCHDOG_FORMAT, report[REPORT_STAMP] = now;
  report[REPORT_PHASE] = w->phase, report[REPORT_AGE] = w->age - w->period;
  report[REPORT_DELAY] = w->delay, report[REPORT_REFUSED] = w->refused;
  for (int row = 0; row < SENT_ROWS; row++)
    memcpy(report + REPORT_HEADER + row * w->joints, w->sent[row],
           sizeof(double) * (size_t)w->joints);
  return 1;
}

#endif

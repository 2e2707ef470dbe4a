/* The compiled twins of the arithmetic that a control step spends its time in.
 *
 * Each mirrors the NumPy code that its comment names, which is the reference and has the reasons.
 * None takes a decision. Arrays are C-contiguous float64.
 */
#ifndef PROXYCBF_KERNEL_H
#define PROXYCBF_KERNEL_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "algebra.h"
#include "fields.h"

#define TOLERANCE 1e-7 /* as in proxy_qp.py */
#define PROBE 1e-5     /* rad, for finite differences */

typedef struct {
  double *data;
  int size;
} Table;
#define DOUBLES(type) ((int)(sizeof(type) / sizeof(double)))
#define COUNT(table, type) ((table).size / DOUBLES(type))

/* A row of the table that tables.py makes of a Robot. Parents come first; -1 is the world. */
typedef struct {
  double parent, prismatic, index, multiplier, offset;
  Vec axis, translation;
  Mat rotation;
  double mass;
  Vec center;
  Mat inertia;
} Link;

/* An arm placed at one q. Joint j moves a point p at slide[j] + turn[j] × p. */
typedef struct {
  const Link *links;
  int count, n, parent[MAX_JOINTS], index[MAX_JOINTS];
  Mat rotation[MAX_JOINTS];
  Vec origin[MAX_JOINTS], slide[MAX_JOINTS], turn[MAX_JOINTS];
} Arm;

void place(Arm *arm, Table links, const double *q, int n);
static inline Vec point_on(const Arm *arm, int link, Vec local) {
  return link < 0 ? local : add(arm->origin[link], apply(&arm->rotation[link], local));
}
/* Add sign times a point's Jacobian, one column a link. */
void add_jacobian(const Arm *arm, int link, Vec point, double sign, Vec *columns);
/* The columns for the n controlled joints. */
void couple(const Arm *arm, const Vec *columns, Vec *coupled);
/* Add ∂²(direction·p)/∂q² times a vector, for the point p that has these columns. */
void add_bending(const Arm *arm, const Vec *columns, Vec direction, const double *vector,
                 double *out);

/* A frame on a link. */
typedef struct {
  double link;
  Vec translation;
  Mat rotation;
} Frame;
Mat frame_rotation(const Arm *arm, const Frame *frame);
/* A point's Jacobian: 3 linear rows, and with 6 the angular ones times a length. */
void frame_jacobian(const Arm *arm, int link, Vec local, int rows, double length, Matrix jacobian);

typedef struct {
  double link, radius;
  Vec local;
} Sphere;

/* A zone, whose `extra` is its speed, or a person, for whom it is the stamp. */
typedef struct {
  double radius, extra;
  Vec center, half_size;
  Mat rotation;
} Region;
typedef struct {
  Vec center;
  double gap; /* to people */
} Gap;

/* A row of Hulls.table. Its corners and its sphere's centre are in its frame. */
typedef struct {
  Frame frame;
  double first, count, radius, bound;
  Vec center;
} Hull;
typedef struct {
  int placed;
  Mat rotation;
  Vec origin, center, spin;
} PlacedHull;
#define CORNERS 4 /* HullClearance.rows_each */
typedef struct {
  double h;
  Vec point;
} Corner;

typedef struct {
  double inertia[MAX_JOINTS * MAX_JOINTS], feedforward[MAX_JOINTS];
  double lowest[MAX_JOINTS], highest[MAX_JOINTS];
} Terms;

/* StopCheck._unused. */
typedef struct {
  double below[MAX_JOINTS], above[MAX_JOINTS];
} Unused;

/* matrix·ν ≥ demand. fast/stages.py turns the codes into names. */
typedef struct {
  double matrix[MAX_ROWS * MAX_JOINTS], demand[MAX_ROWS];
  int count, codes[MAX_ROWS];
} Rows;
#define LIMIT_CODE(k) (-1 - (k)) /* 2n each of velocity, torque and acceleration */
#define HEADROOM_CODE(joint, n) LIMIT_CODE(6 * (n) + (joint))
#define TOOL_CODE(limit, n) LIMIT_CODE(7 * (n) + (limit))
#define PEOPLE_CODE(n) TOOL_CODE(2, n)
#define ADDED_CODE(k, zones, n) TOOL_CODE(3 + (zones) + (k), n)

/* Returns where the new row's n entries go. */
static inline double *add_row(Rows *rows, int n, int code, double demand) {
  rows->codes[rows->count] = code;
  rows->demand[rows->count] = demand;
  return rows->matrix + n * rows->count++;
}

typedef double NUMBER, *VECTOR, *MATRIX, *TRIPLE, *CELL;
typedef Table TABLE;
#define DECLARE_FIELD(group, kind, name) kind name;
#define DECLARE_GROUP(group)             \
  struct {                               \
    FIELDS_##group(DECLARE_FIELD, group) \
  } group;

typedef struct {
  int n;
  GROUPS(DECLARE_GROUP)
  /* What `prepare` leaves for the rest of the step: */
  double time, period, barrier_rate, torque_drift[MAX_JOINTS];
  Arm arm;          /* placed at q */
  Arm ahead;        /* by place_tool, */
  double gaps_time; /* which found the gaps at this time. NaN if they no longer hold */
  Terms terms;
  double unit_inertia[MAX_JOINTS * MAX_JOINTS]; /* of 1 kg at the tip */
  double qp_inertia[MAX_JOINTS * MAX_JOINTS], qp_load[MAX_JOINTS];
  Unused coasting; /* at the velocity from which the trial stop begins */
  Rows constraints;
  double *enough;             /* BarrierRows._enough, which has the sign of h */
  double *spare;              /* in the same block */
  double extents[MAX_JOINTS]; /* of each link's spheres, from its origin */
  struct Placed *placed;      /* room for each sphere, */
  PlacedHull *hulls;          /* for each hull, */
  struct Touch *touches;      /* for each barrier, */
  double *scratch;            /* and for two numbers a corner */
} Kernel;

/* Proxy.advance. Returns ‖e‖. */
double advance(Kernel *k, double dt, const double *q, const double *velocity, double uncertainty);

/* Tracking's two laws, PoseReference.toward and Twist._toward, at the proxy's state. */
void toward_point(Kernel *k, const double *position, const double *rate, const double *ahead);
void along_curve(Kernel *k, const double *cubic, double t, double lag, double *position);
void toward_pose(Kernel *k, const double *posture, const double *position, const double *rotation,
                 const double *begun, const double *acceleration, const double *offset,
                 double elapsed);
void toward_twist(Kernel *k, const Frame *frame, const double *twist);

typedef struct {
  int barrier; /* with the least h, or −1 */
  double value, margin;
} Nearest;
/* Whether the tables of barriers fit the arm. Makes the room that they need. */
int adopt_barriers(Kernel *k);
void free_barriers(Kernel *k);
/* BarrierRows.at. Returns 0 if a barrier is not finite. */
int add_barrier_rows(Kernel *k, double rate, Nearest *closest);
/* SafeSet.values. It leaves the rows of a hull's other corners as they are. */
void barrier_values(const Kernel *k, const double *q, double time, double *values);
void barrier_slopes(const Kernel *k, const double *q, double time, double *values,
                    double *gradients);
/* One pose of BarrierRows.crossed_by. Returns the barrier, or −1. */
int crossed_at(const Kernel *k, const Arm *arm, const double *q, double lead, int fresh);
/* separation.py, for corners that a rotation and an origin take into the box's frame. */
Vec separate(const Vec *corners, int count, const Mat *rotation, Vec origin, Vec half);
void place_hull(const Kernel *k, const Arm *arm, const Hull *hull, PlacedHull *at);
/* The plane normal·p + offset = 0 on a box that parts it from a hull. Returns the offset. */
double parting_plane(const Kernel *k, const Hull *hull, const PlacedHull *at, const Mat *rotation,
                     Vec center, Vec half, Vec *normal);
/* The end of HullClearance._touch. It leaves the rows for which it has no corner as they are. */
void choose_corners(const Kernel *k, const Hull *hull, const PlacedHull *at, Vec normal,
                    double offset, int wanted, Corner *out);
/* Singularity._least_singular_value. The gradient may be NULL. */
double least_singular_value(const Kernel *k, const Arm *arm, int link, Vec local, int rows,
                            double *gradient);

/* Stages._model_terms. */
void model_terms(Kernel *k);
/* The Problem's inertia and load, with the payload that is fed forward. */
void load_problem(Kernel *k);
/* W with the estimated payload. */
void loaded_inertia(const Kernel *k, double *inertia);
/* StopCheck._torque and ._doubt, with the range of the command. */
typedef struct {
  double torque[MAX_JOINTS], doubt[MAX_JOINTS], lowest[MAX_JOINTS], highest[MAX_JOINTS];
} Effort;
void find_effort(const Kernel *k, const Arm *arm, const double *velocity,
                 const double *acceleration, Effort *effort);
/* Load.follow. */
void follow_load(Kernel *k);
/* Headroom.rows. */
void add_headroom_rows(Kernel *k);

/* ToolSpeed.share_for, .place, .top and, for one sample, .meets_someone. */
typedef struct {
  double factor, pull[MAX_JOINTS];
  int limit;
} Top;
double share_for(const Kernel *k, int yielding);
void place_tool(Kernel *k, const double *q);
void find_top(const Kernel *k, const double *heading, double share, double delay, Top *top);
int meets_someone(const Kernel *k, const Arm *arm, const double *velocity, double lead);
/* Stages._within_tool, in place. Returns the limit that has slowed it, or −1. */
int within_tool(Kernel *k, double *nominal, const double *metric, int yielding);
/* Whether the tool's tables fit the arm. */
int tool_fits(const Kernel *k);

static inline double closing_rate(const Kernel *k) {
  return least(*k->qp.speed_rate, 0.5 / k->period);
}
/* ProxyQp.best. Returns 0 if the rows conflict. */
int find_best(Kernel *k, const double *nominal, const double *metric, double *best);
/* ProxyQp.eased. Returns whether a row was changed. */
int ease(Kernel *k);
/* ProxyQp.choose, .project and .relax. Each returns how many rows are active, with their codes, or
 * −1 if it has no answer. */
int choose(Kernel *k, const double *nominal, const double *metric, double *last_best, double *best,
           int *active);
int project(Kernel *k, double *best, int *moved, int *active);
int relax(Kernel *k, double *best, int *active);

#define PLAN_ROWS 5
#define NOTHING INT_MIN
/* StopCheck.plan. */
void plan_stop(Kernel *k, const double *acceleration);
/* Stages._violation. Returns the code of what is violated, or NOTHING. */
int check_stop(Kernel *k, const double *plan, double elapsed, int fresh, int *samples);
/* Stages.follow_stop. */
void follow_stop(const Kernel *k, double elapsed, double *acceleration);

/* pace_at, into the seven numbers of a Pace. */
void pace_at(const Kernel *k, const double *q, const double *tangent, const double *bend,
             double sharpness, double planned, double *pace);
/* leeway_at, into the five numbers of a Leeway. Returns the barrier, or −1. It undoes `prepare`. */
typedef struct {
  double *q, *tangent, *bend, speed, bend_speed, braking, lead, rate;
} Passage;
int leeway_at(Kernel *k, const Passage *at, double *leeway);

/* The ν_d of Stages.choose_for. */
void yield_to(const Kernel *k, const double *torque, double *nominal);
/* TorqueLaw.command. Returns whether a joint is saturated. */
int command(Kernel *k, double cap, const double *nu);

#endif

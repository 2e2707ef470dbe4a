/* The compiled twins of the functions that a control step spends its time in.
 *
 * Each mirrors the NumPy code that its comment names, which is the reference and has the reasons.
 * None keeps any state. One that meets a case it does not handle returns None, and the NumPy code
 * runs in its place. Arrays are C-contiguous float64.
 */
#ifndef PROXYCBF_KERNEL_H
#define PROXYCBF_KERNEL_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <math.h>
#include <string.h>

#define MAX_JOINTS 16
#define MAX_ROWS 192 /* of a QP, limits included */
#define TINY 1e-12

#define EACH(i, count) for (int i = 0; i < (count); i++)

/* An argument: `value` for a number, else `size` doubles at `data`. None has no data. */
typedef struct {
  double value, *data;
  int size;
} Arg;

/* One letter an argument: f a number, v n doubles, m n·n doubles, V and M the same or None, and
 * a any array or None. Returns n, the size of the first v, or -1 with an exception set. */
int parse(PyObject *const *objects, Py_ssize_t count, const char *format, Arg *args);
/* Whether an array has the size that it must; if not, an exception is set. */
int sized(Arg arg, size_t doubles);
#define DOUBLES(type) (sizeof(type) / sizeof(double))

#define KERNEL(name) PyObject *name(PyObject *self, PyObject *const *objects, Py_ssize_t count)
KERNEL(advance_proxy);
KERNEL(toward_point);
KERNEL(toward_pose);
KERNEL(cascade);

static inline double least(double a, double b) { return a < b ? a : b; }
static inline double most(double a, double b) { return a > b ? a : b; }
static inline double clip(double x, double lower, double upper) {
  return least(most(x, lower), upper);
}

static inline double dot(const double *a, const double *b, int n) {
  double sum = 0.0;
  EACH(i, n) sum += a[i] * b[i];
  return sum;
}
static inline double norm(const double *a, int n) { return sqrt(dot(a, a, n)); }

typedef struct {
  double x, y, z;
} Vec;
typedef struct {
  Vec x, y, z; /* rows */
} Mat;

static inline Vec add(Vec a, Vec b) { return (Vec){a.x + b.x, a.y + b.y, a.z + b.z}; }
static inline Vec sub(Vec a, Vec b) { return (Vec){a.x - b.x, a.y - b.y, a.z - b.z}; }
static inline Vec scale(Vec a, double k) { return (Vec){k * a.x, k * a.y, k * a.z}; }
static inline double inner(Vec a, Vec b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
static inline double length(Vec a) { return sqrt(inner(a, a)); }
static inline Vec cross(Vec a, Vec b) {
  return (Vec){a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}
static inline Vec apply(const Mat *m, Vec v) {
  return (Vec){inner(m->x, v), inner(m->y, v), inner(m->z, v)};
}
static inline Vec apply_transpose(const Mat *m, Vec v) {
  return add(add(scale(m->x, v.x), scale(m->y, v.y)), scale(m->z, v.z));
}
static inline Mat compose(const Mat *a, const Mat *b) {
  return (Mat){apply_transpose(b, a->x), apply_transpose(b, a->y), apply_transpose(b, a->z)};
}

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

/* Returns 0 with an exception set if the table is not valid. */
int place(Arm *arm, Arg table, const double *q, int n);
Vec point_on(const Arm *arm, int link, Vec local);
/* Add sign times a point's Jacobian, one column a link. */
void add_jacobian(const Arm *arm, int link, Vec point, double sign, Vec *columns);
/* The columns for the n controlled joints. */
void couple(const Arm *arm, const Vec *columns, Vec *coupled);
/* Add ∂²(direction·p)/∂q² times a vector, for the point p that has these columns. */
void add_bending(const Arm *arm, const Vec *columns, Vec direction, const double *vector,
                 double *out);

/* Factor a positive definite matrix as L·Lᵀ. Returns 0 if it is not. */
int cholesky(const double *matrix, int n, double *factor);
void solve_lower(const double *factor, int n, double *vector);
void solve_upper(const double *factor, int n, double *vector);
/* The x nearest to the target, in a metric or NULL, with matrix·x ≥ demand. Returns 0 if none. */
int nearest(const double *metric, const double *target, const double *matrix, const double *demand,
            int rows, int n, double *x);

typedef struct {
  int n;
  double time, period;
  const double *q, *velocity, *previous; /* q, μ and the last ν */
} Step;

/* matrix·ν ≥ demand, with room for MAX_ROWS. fast/cascade.py turns the codes into names. */
typedef struct {
  double *matrix, *demand;
  int count, codes[MAX_ROWS];
} Rows;
#define LIMIT_CODE(k) (-1 - (k)) /* 2n each of velocity, torque and acceleration */
#define HEADROOM_CODE(joint, n) LIMIT_CODE(6 * (n) + (joint))
#define ADDED_CODE(k, n) LIMIT_CODE(7 * (n) + (k))

/* Returns where the new row's n entries go. */
static inline double *add_row(Rows *rows, int n, int code, double demand) {
  rows->codes[rows->count] = code;
  rows->demand[rows->count] = demand;
  return rows->matrix + n * rows->count++;
}

typedef struct {
  double uncertainty, slope, recovery_speed, floor, full_effort, jerk, recovery_effort, nearest;
  double most_rows;
} RowGains;
typedef struct {
  int barrier; /* with the least h, or −1 */
  double value, margin;
} Nearest;
/* BarrierRows.at. Returns 0 if a table does not fit or a barrier is not finite. */
int add_barrier_rows(const Step *step, const Arm *arm, Arg spheres, Arg surfaces, Arg barriers,
                     const RowGains *gains, const double *braking, double rate, Rows *rows,
                     Nearest *closest);

typedef struct {
  double inertia[MAX_JOINTS * MAX_JOINTS], feedforward[MAX_JOINTS];
  double lowest[MAX_JOINTS], highest[MAX_JOINTS];
} Terms;
/* Model.terms. */
void model_terms(const Step *step, const Arm *arm, const double *fixed_inertia, int dynamic,
                 int compensated, const double *limits, Terms *terms);

typedef struct {
  double doubt, payload_time, residual_time, rate, lead, watched_share;
} HeadroomGains;
/* Headroom.rows. Updates the payload and the residual, and places the arm where it would stop. */
void add_headroom_rows(const Step *step, Arm *arm, Arg table, const Link *unit,
                       const HeadroomGains *gains, const double *limits, const double *last,
                       const double *load, double *payload, double *residual, Rows *rows);

/* ProxyQp.eased. Returns whether a row was changed. */
int ease(const Step *step, const double *limits, Rows *rows);
/* ProxyQp.choose. Returns how many rows are active, with their codes, or −1 if rows conflict. */
int choose(const Step *step, const double *limits, double rate, const double *nominal,
           const double *metric, const Rows *rows, const Terms *terms, const double *load,
           double *best, int *active);

typedef struct {
  double bound, uncertainty, base, leak, bandwidth, filter_time;
  double adaptation_edge, gain_time, trust_time, load_share;
} LawGains;
typedef struct {
  double gain, theta[2];
  const double *torque, *load, *trusted_load, *filtered_error;
  int saturated;
} Law;
/* TorqueLaw.command. Updates the law's numbers; `out` gets its four arrays and the saturated
 * joints. Returns 0 if it finds no torque. */
int command(const Step *step, const LawGains *gains, const double *limits, double cap,
            const double *error, const double *velocity, const double *nu, const Terms *terms,
            Law *law, double *out);

#endif

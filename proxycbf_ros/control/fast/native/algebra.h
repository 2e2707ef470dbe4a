/* Small vectors and matrices. Matrices are row by row. */
#ifndef PROXYCBF_ALGEBRA_H
#define PROXYCBF_ALGEBRA_H

#include <math.h>
#include <string.h>

#define MAX_JOINTS 16
#define MAX_ROWS 192 /* of a QP, limits included */
#define TINY 1e-12

#define EACH(i, count) for (int i = 0; i < (count); i++)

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

/* Factor a positive definite matrix as L·Lᵀ. Returns 0 if it is not. */
int cholesky(const double *matrix, int n, double *factor);
void solve_lower(const double *factor, int n, double *vector);
void solve_upper(const double *factor, int n, double *vector);

/* The thin singular value decomposition, largest value first. Each vector is a row. */
typedef double Matrix[MAX_JOINTS][MAX_JOINTS];
typedef struct {
  int count;
  double values[MAX_JOINTS];
  Matrix left, right;
} Svd;
void decompose(Matrix matrix, int rows, int n, Svd *svd);

/* The x nearest to the target, in a metric or NULL, with matrix·x ≥ demand. Returns 0 if none. */
int nearest(const double *metric, const double *target, const double *matrix, const double *demand,
            int rows, int n, double *x);
/* The x within ±limit with the least ‖(x − target)/limit‖² + Σ penalty·violation². */
int compromise(const double *limit, const double *target, const double *matrix,
               const double *demand, const double *penalty, int rows, int n, double *x);

#endif

/* A small dense QP by Goldfarb and Idnani's dual active-set method, as quadprog uses. */
#include "kernel.h"

#define FEASIBLE 1e-9  /* violation that counts as none, for a row of unit length */
#define DEPENDENT 1e-7 /* a row this near the span of the active ones lies in it */
#define MOST_ITERATIONS 200

int cholesky(const double *matrix, int n, double *factor) {
  EACH(i, n)
    EACH(j, i + 1) {
      double rest = matrix[i * n + j] - dot(factor + i * n, factor + j * n, j);
      if (i == j && !(rest > 0.0)) return 0;
      factor[i * n + j] = i == j ? sqrt(rest) : rest / factor[j * n + j];
    }
  return 1;
}

void solve_lower(const double *factor, int n, double *vector) {
  EACH(i, n) vector[i] = (vector[i] - dot(factor + i * n, vector, i)) / factor[i * n + i];
}

void solve_upper(const double *factor, int n, double *vector) {
  for (int i = n - 1; i >= 0; i--) {
    vector[i] /= factor[i * n + i];
    EACH(k, i) vector[k] -= factor[i * n + k] * vector[i];
  }
}

/* The active rows as `triangle`·`basis`, with orthonormal rows in the basis. */
typedef struct {
  int count, rows[MAX_JOINTS];
  double multipliers[MAX_JOINTS], basis[MAX_JOINTS][MAX_JOINTS], triangle[MAX_JOINTS][MAX_JOINTS];
} Active;

/* Split a row into weights on the first `count` basis rows and a rest; returns the rest's length.
 */
static double split(const Active *set, int count, const double *row, int n, double *weights,
                    double *rest) {
  memcpy(rest, row, sizeof(double) * (size_t)n);
  EACH(k, count) weights[k] = 0.0;
  EACH(pass, 2)
    EACH(k, count) { /* the second pass removes the first one's rounding */
      double along = dot(set->basis[k], rest, n);
      weights[k] += along;
      EACH(i, n) rest[i] -= along * set->basis[k][i];
    }
  return norm(rest, n);
}

static void factor_from(Active *set, int first, double (*rows)[MAX_JOINTS], int n) {
  for (int k = first; k < set->count; k++) {
    double size = split(set, k, rows[set->rows[k]], n, set->triangle[k], set->basis[k]);
    set->triangle[k][k] = size;
    EACH(i, n) set->basis[k][i] /= size;
  }
}

/* Move y onto a violated row, dropping active rows whose multipliers reach zero on the way. */
static int activate(Active *set, double (*rows)[MAX_JOINTS], int row, double bound, int n,
                    double *y) {
  double multiplier = 0.0;
  for (;;) {
    double shares[MAX_JOINTS], step[MAX_JOINTS], partial = INFINITY;
    double size = split(set, set->count, rows[row], n, shares, step);
    int leaving = -1;
    for (int k = set->count - 1; k >= 0; k--) {
      shares[k] /= set->triangle[k][k];
      EACH(j, k) shares[j] -= set->triangle[k][j] * shares[k];
      if (shares[k] > TINY && set->multipliers[k] < partial * shares[k])
        partial = set->multipliers[k] / shares[k], leaving = k;
    }
    int free = size > DEPENDENT && set->count < n;
    double full = free ? (bound - dot(rows[row], y, n)) / (size * size) : INFINITY;
    double amount = least(full, partial);
    if (!isfinite(amount)) return 0;
    if (free)
      EACH(i, n) y[i] += amount * step[i];
    EACH(k, set->count) set->multipliers[k] -= amount * shares[k];
    multiplier += amount;
    if (full <= partial) {
      set->rows[set->count] = row, set->multipliers[set->count++] = multiplier;
      factor_from(set, set->count - 1, rows, n);
      return 1;
    }
    set->count--;
    for (int k = leaving; k < set->count; k++)
      set->rows[k] = set->rows[k + 1], set->multipliers[k] = set->multipliers[k + 1];
    factor_from(set, leaving, rows, n);
  }
}

int nearest(const double *metric, const double *target, const double *matrix, const double *demand,
            int count, int n, double *x) {
  /* In y = Lᵀ(x − target) the cost is ‖y‖². Only rows that become active are taken there. */
  double factor[MAX_JOINTS * MAX_JOINTS], rows[MAX_ROWS][MAX_JOINTS], y[MAX_JOINTS] = {0};
  Active set;
  set.count = 0;
  if (count > MAX_ROWS || (metric && !cholesky(metric, n, factor))) return 0;
  memcpy(x, target, sizeof(double) * (size_t)n);
  EACH(iteration, MOST_ITERATIONS) {
    double worst = FEASIBLE;
    int row = -1;
    EACH(r, count) {
      double violation = demand[r] - dot(matrix + r * n, x, n);
      if (violation <= 0.0) continue;
      violation /= norm(matrix + r * n, n) + TINY;
      if (isnan(violation)) return 0;
      if (violation > worst) worst = violation, row = r;
    }
    if (row < 0) return isfinite(dot(x, x, n));

    memcpy(rows[row], matrix + row * n, sizeof(double) * (size_t)n);
    double bound = demand[row] - dot(rows[row], target, n);
    if (metric) solve_lower(factor, n, rows[row]);
    double inverse = 1.0 / (norm(rows[row], n) + TINY);
    EACH(i, n) rows[row][i] *= inverse;
    if (!activate(&set, rows, row, bound * inverse, n, y)) return 0;
    memcpy(x, y, sizeof(double) * (size_t)n);
    if (metric) solve_upper(factor, n, x);
    EACH(i, n) x[i] += target[i];
  }
  return 0;
}

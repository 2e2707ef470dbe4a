/* A small dense QP by Goldfarb and Idnani's dual active-set method, as quadprog uses. */
#include "algebra.h"

#define FEASIBLE 1e-9  /* violation that counts as none, for a row of unit length */
#define DEPENDENT 1e-7 /* a row this near the span of the active ones lies in it */
#define MOST_ITERATIONS 200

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

/* The share of a Newton step at which the piecewise quadratic cost is least. */
static double line_search(double slope, double curvature, const double *violation,
                          const double *gain, const double *penalty, int rows) {
  double low = 0.0, high = 1.0, share = 1.0;
  EACH(iteration, 50) {
    double first = slope + curvature * share, second = curvature;
    EACH(r, rows) {
      double left = violation[r] - share * gain[r];
      if (left > 0.0)
        first -= penalty[r] * left * gain[r], second += penalty[r] * gain[r] * gain[r];
    }
    if (first > 0.0)
      high = share;
    else
      low = share;
    double next = share - first / second;
    if (low == 1.0 || fabs(next - share) < 1e-10) break;
    share = low < next && next < high ? next : 0.5 * (low + high);
  }
  return share;
}

/* Newton's method on the rows that are violated. With slacks the QP would be ten times as wide. */
int compromise(const double *limit, const double *target, const double *matrix,
               const double *demand, const double *penalty, int rows, int n, double *x) {
  double box[2 * MAX_JOINTS * MAX_JOINTS] = {0}, bounds[2 * MAX_JOINTS];
  EACH(i, n) {
    box[i * n + i] = 1.0, box[(n + i) * n + i] = -1.0;
    bounds[i] = bounds[n + i] = -limit[i];
    x[i] = clip(x[i], -limit[i], limit[i]);
  }
  EACH(iteration, MOST_ITERATIONS) {
    double metric[MAX_JOINTS * MAX_JOINTS], factor[MAX_JOINTS * MAX_JOINTS], aim[MAX_JOINTS];
    double violation[MAX_ROWS], gain[MAX_ROWS], next[MAX_JOINTS], slope = 0.0, curvature = 0.0;
    EACH(i, n) {
      EACH(k, n) metric[i * n + k] = i == k ? 1.0 / (limit[i] * limit[i]) : 0.0;
      aim[i] = target[i] * metric[i * n + i];
    }
    EACH(r, rows) {
      const double *row = matrix + r * n;
      if ((violation[r] = demand[r] - dot(row, x, n)) <= 0.0) continue;
      EACH(i, n) {
        EACH(k, n) metric[i * n + k] += penalty[r] * row[i] * row[k];
        aim[i] += penalty[r] * row[i] * demand[r];
      }
    }
    if (!cholesky(metric, n, factor)) return 0;
    solve_lower(factor, n, aim), solve_upper(factor, n, aim);
    if (!nearest(metric, aim, box, bounds, 2 * n, n, next)) return 0;
    EACH(i, n) {
      next[i] -= x[i];
      slope += next[i] * (x[i] - target[i]) / (limit[i] * limit[i]);
      curvature += next[i] * next[i] / (limit[i] * limit[i]);
    }
    int settled = 1;
    EACH(r, rows) {
      gain[r] = dot(matrix + r * n, next, n);
      settled &= (violation[r] > 0.0) == (violation[r] > gain[r]);
    }
    settled |= curvature < 1e-18;
    double share = settled ? 1.0 : line_search(slope, curvature, violation, gain, penalty, rows);
    EACH(i, n) x[i] += share * next[i];
    if (settled || share * share * curvature < 1e-24) break;
  }
  return 1;
}

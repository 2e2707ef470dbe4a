/* Factorisations. */
#include "algebra.h"

#define MOST_SWEEPS 30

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

static void rotate(double *a, double *b, int n, double cosine, double sine) {
  EACH(i, n) {
    double first = a[i];
    a[i] = cosine * first - sine * b[i];
    b[i] = sine * first + cosine * b[i];
  }
}

/* Hestenes' method: turn pairs of rows until all are orthogonal. The matrix is overwritten. */
void decompose(Matrix matrix, int rows, int n, Svd *svd) {
  Matrix left;
  double squares[MAX_JOINTS], negligible = 0.0;
  EACH(r, rows) {
    EACH(k, rows) left[r][k] = r == k;
    negligible += 1e-28 * dot(matrix[r], matrix[r], n);
  }
  for (int sweep = 0, turned = 1; turned && sweep < MOST_SWEEPS; sweep++) {
    turned = 0;
    EACH(r, rows) squares[r] = dot(matrix[r], matrix[r], n);
    EACH(r, rows)
      EACH(k, r) {
        if (!(least(squares[r], squares[k]) > negligible)) continue;
        double overlap = dot(matrix[k], matrix[r], n), size = squares[r] * squares[k];
        if (overlap * overlap <= 1e-26 * size) continue;
        double half = 0.5 * (squares[r] - squares[k]);
        double tangent = overlap / (half + copysign(sqrt(half * half + overlap * overlap), half));
        double cosine = 1.0 / sqrt(1.0 + tangent * tangent);
        rotate(matrix[k], matrix[r], n, cosine, cosine * tangent);
        rotate(left[k], left[r], rows, cosine, cosine * tangent);
        squares[k] -= tangent * overlap, squares[r] += tangent * overlap;
        turned |= overlap * overlap > 1e-14 * size; /* what is left converges quadratically */
      }
  }
  EACH(r, rows) squares[r] = dot(matrix[r], matrix[r], n);
  svd->count = rows < n ? rows : n;
  EACH(k, svd->count) {
    int largest = 0;
    EACH(r, rows)
      if (squares[r] > squares[largest]) largest = r;
    svd->values[k] = sqrt(squares[largest]);
    EACH(i, n) svd->right[k][i] = matrix[largest][i] / (svd->values[k] + 1e-300);
    EACH(r, rows) svd->left[k][r] = left[largest][r];
    squares[largest] = -1.0;
  }
}

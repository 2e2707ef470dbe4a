/* Both stages of a step: cascade.py. */
#include "kernel.h"

/* clang-format off */
enum {
  ARM, FIXED_INERTIA, DYNAMIC, COMPENSATED, SPHERES, ROW_GAINS, BRAKING,
  UNIT_ARM, HEADROOM_GAINS, HEADROOM_LIMITS, QP_LIMITS, LAW_GAINS, LAW_LIMITS,
  SURFACES, BARRIERS, MATRIX, DEMAND,
  TIME, PERIOD, CAP, BARRIER_RATE, CLOSING_RATE,
  EASING, Q, PROXY_VELOCITY, PREVIOUS, VELOCITY,
  ERROR, NOMINAL, METRIC,
  GAIN, THETA1, THETA2, TORQUE, LOAD, TRUSTED_LOAD, FILTERED_ERROR,
  PAYLOAD, RESIDUAL, LAST_VELOCITY, ADDED_MATRIX, ADDED_DEMAND, OUT, ARGUMENTS
};
static const char FORMAT[] = "amffaav" "aaaaaa" "aaaa" "fffff" "fvvvv" "vvM" "fffvvvv" "fVVaaa";
/* clang-format on */

static PyObject *as_tuple(const int *codes, int count) {
  PyObject *tuple = PyTuple_New(count);
  for (int k = 0; tuple && k < count; k++) {
    PyObject *code = PyLong_FromLong(codes[k]);
    if (code)
      PyTuple_SET_ITEM(tuple, k, code);
    else
      Py_CLEAR(tuple);
  }
  return tuple;
}

static int fits(const Arg *a, int n) {
  int headroom = !a[UNIT_ARM].data ||
                 (sized(a[UNIT_ARM], a[ARM].size) && sized(a[HEADROOM_LIMITS], 4 * n) &&
                  sized(a[HEADROOM_GAINS], DOUBLES(HeadroomGains)) && sized(a[RESIDUAL], n));
  return headroom && sized(a[ROW_GAINS], DOUBLES(RowGains)) && sized(a[QP_LIMITS], 5 * n) &&
         sized(a[LAW_GAINS], DOUBLES(LawGains)) && sized(a[LAW_LIMITS], 2 * n) &&
         sized(a[MATRIX], MAX_ROWS * n) && sized(a[DEMAND], MAX_ROWS) &&
         sized(a[ADDED_MATRIX], a[ADDED_DEMAND].size * n) && sized(a[OUT], 7 * n);
}

/* Cascade.run. OUT is ν, the law's torque, load, trusted load, filtered error and saturated
 * joints, and the headroom's residual. Returns the active rows' codes, the nearest barrier with h
 * and the least h̄, whether easing goes on, the payload, and the law's gain, θ̂ and saturation.
 * If the QP or the law declines, the last is None and the codes are those of MATRIX's rows. */
KERNEL(cascade) {
  Arg a[ARGUMENTS];
  Arm arm;
  int n = parse(objects, count, FORMAT, a);
  if (n < 0 || !fits(a, n) || !place(&arm, a[ARM], a[Q].data, n)) return NULL;
  const RowGains *row_gains = (const RowGains *)a[ROW_GAINS].data;
  if (row_gains->most_rows + a[ADDED_DEMAND].size + 5 * n > MAX_ROWS) Py_RETURN_NONE;
  const Step step = {n,         a[TIME].value,          a[PERIOD].value,
                     a[Q].data, a[PROXY_VELOCITY].data, a[PREVIOUS].data};
  double *out = a[OUT].data, payload = a[PAYLOAD].value;

  Rows rows = {.matrix = a[MATRIX].data, .demand = a[DEMAND].data};
  Nearest closest;
  if (!add_barrier_rows(&step, &arm, a[SPHERES], a[SURFACES], a[BARRIERS], row_gains,
                        a[BRAKING].data, a[BARRIER_RATE].value, &rows, &closest))
    Py_RETURN_NONE;
  EACH(k, a[ADDED_DEMAND].size) {
    double *row = add_row(&rows, n, ADDED_CODE(k, n), a[ADDED_DEMAND].data[k]);
    EACH(i, n) row[i] = a[ADDED_MATRIX].data[k * n + i];
  }
  int easing = a[EASING].value && ease(&step, a[QP_LIMITS].data, &rows);

  Terms terms;
  model_terms(&step, &arm, a[FIXED_INERTIA].data, (int)a[DYNAMIC].value, (int)a[COMPENSATED].value,
              a[LAW_LIMITS].data, &terms);
  if (a[UNIT_ARM].data) {
    EACH(i, n) out[6 * n + i] = a[RESIDUAL].data[i];
    const double *last = a[LAST_VELOCITY].data ? a[LAST_VELOCITY].data : step.velocity;
    add_headroom_rows(&step, &arm, a[ARM], (const Link *)a[UNIT_ARM].data,
                      (const HeadroomGains *)a[HEADROOM_GAINS].data, a[HEADROOM_LIMITS].data, last,
                      a[LOAD].data, &payload, out + 6 * n, &rows);
  }

  Law law = {a[GAIN].value,        {a[THETA1].value, a[THETA2].value},
             a[TORQUE].data,       a[LOAD].data,
             a[TRUSTED_LOAD].data, a[FILTERED_ERROR].data};
  int active[MAX_ROWS];
  int found = choose(&step, a[QP_LIMITS].data, a[CLOSING_RATE].value, a[NOMINAL].data,
                     a[METRIC].data, &rows, &terms, law.load, out, active);
  int done = found >= 0 &&
             command(&step, (const LawGains *)a[LAW_GAINS].data, a[LAW_LIMITS].data, a[CAP].value,
                     a[ERROR].data, a[VELOCITY].data, out, &terms, &law, out + n);
  PyObject *adapted =
      done ? Py_BuildValue("d(dd)i", law.gain, law.theta[0], law.theta[1], law.saturated)
           : Py_NewRef(Py_None);
  PyObject *codes = done ? as_tuple(active, found) : as_tuple(rows.codes, rows.count);
  return Py_BuildValue("NiddOdN", codes, closest.barrier, closest.value, closest.margin,
                       easing ? Py_True : Py_False, payload, adapted);
}

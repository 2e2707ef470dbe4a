/* Kinematics: kinematics.py, Points. */
#include "kernel.h"

static const Mat IDENTITY = {{1, 0, 0}, {0, 1, 0}, {0, 0, 1}};

static Mat rotation_about(Vec u, double angle) {
  double c = cos(angle), s = sin(angle);
  Vec k = scale(u, 1.0 - c), w = scale(u, s);
  return (Mat){add(scale(k, u.x), (Vec){c, -w.z, w.y}), add(scale(k, u.y), (Vec){w.z, c, -w.x}),
               add(scale(k, u.z), (Vec){-w.y, w.x, c})};
}

int place(Arm *arm, Arg table, const double *q, int n) {
  arm->links = (const Link *)table.data;
  arm->count = table.size / (int)DOUBLES(Link);
  arm->n = n;
  if (!sized(table, (size_t)least(arm->count, MAX_JOINTS) * DOUBLES(Link))) return 0;
  EACH(j, arm->count) {
    const Link *link = &arm->links[j];
    int parent = arm->parent[j] = (int)link->parent, index = arm->index[j] = (int)link->index;
    if (parent >= j || index < 0 || index >= n) {
      PyErr_SetString(PyExc_ValueError, "the arm's table does not fit these joints");
      return 0;
    }
    double position = link->multiplier * q[index] + link->offset;
    Mat frame = compose(parent < 0 ? &IDENTITY : &arm->rotation[parent], &link->rotation);
    Vec origin = point_on(arm, parent, link->translation), axis = apply(&frame, link->axis);
    if (link->prismatic) {
      arm->rotation[j] = frame;
      arm->origin[j] = add(origin, scale(axis, position));
      arm->slide[j] = axis;
      arm->turn[j] = (Vec){0, 0, 0};
    } else {
      Mat turned = rotation_about(link->axis, position);
      arm->rotation[j] = compose(&frame, &turned);
      arm->origin[j] = origin;
      arm->slide[j] = cross(origin, axis);
      arm->turn[j] = axis;
    }
  }
  return 1;
}

Vec point_on(const Arm *arm, int link, Vec local) {
  return link < 0 ? local : add(arm->origin[link], apply(&arm->rotation[link], local));
}

void add_jacobian(const Arm *arm, int link, Vec point, double sign, Vec *columns) {
  for (int j = link; j >= 0; j = arm->parent[j])
    columns[j] = add(columns[j], scale(add(arm->slide[j], cross(arm->turn[j], point)), sign));
}

void couple(const Arm *arm, const Vec *columns, Vec *coupled) {
  EACH(i, arm->n) coupled[i] = (Vec){0, 0, 0};
  EACH(j, arm->count) {
    Vec *column = &coupled[arm->index[j]];
    *column = add(*column, scale(columns[j], arm->links[j].multiplier));
  }
}

void add_bending(const Arm *arm, const Vec *columns, Vec direction, const double *vector,
                 double *out) {
  EACH(j, arm->count) {
    Vec lever = cross(columns[j], direction);
    for (int i = j; i >= 0; i = arm->parent[i]) {
      double entry =
          inner(arm->turn[i], lever) * arm->links[i].multiplier * arm->links[j].multiplier;
      out[arm->index[i]] += entry * vector[arm->index[j]];
      if (i != j) out[arm->index[j]] += entry * vector[arm->index[i]];
    }
  }
}

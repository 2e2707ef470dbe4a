/* Kinematics: robot/points.py. */
#include "kernel.h"

static const Mat IDENTITY = {{1, 0, 0}, {0, 1, 0}, {0, 0, 1}};

static Mat rotation_about(Vec u, double angle) {
  double c = cos(angle), s = sin(angle);
  Vec k = scale(u, 1.0 - c), w = scale(u, s);
  return (Mat){add(scale(k, u.x), (Vec){c, -w.z, w.y}), add(scale(k, u.y), (Vec){w.z, c, -w.x}),
               add(scale(k, u.z), (Vec){-w.y, w.x, c})};
}

void place(Arm *arm, Table links, const double *q, int n) {
  arm->links = (const Link *)links.data;
  arm->count = COUNT(links, Link);
  arm->n = n;
  EACH(j, arm->count) {
    const Link *link = &arm->links[j];
    int parent = arm->parent[j] = (int)link->parent, index = arm->index[j] = (int)link->index;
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

/* A joint turns the columns of all that lie beyond it. So two sweeps give the whole product. */
void add_bending(const Arm *arm, const Vec *columns, Vec direction, const double *vector,
                 double *out) {
  Vec levers[MAX_JOINTS], beyond[MAX_JOINTS], before[MAX_JOINTS], through[MAX_JOINTS];
  EACH(j, arm->count) {
    double speed = arm->links[j].multiplier * vector[arm->index[j]];
    levers[j] = cross(columns[j], direction), beyond[j] = scale(levers[j], speed);
    before[j] = arm->parent[j] < 0 ? (Vec){0, 0, 0} : through[arm->parent[j]];
    through[j] = add(before[j], scale(arm->turn[j], speed));
  }
  for (int j = arm->count - 1; j >= 0; j--) {
    double entry = inner(arm->turn[j], beyond[j]) + inner(before[j], levers[j]);
    out[arm->index[j]] += arm->links[j].multiplier * entry;
    if (arm->parent[j] >= 0) beyond[arm->parent[j]] = add(beyond[arm->parent[j]], beyond[j]);
  }
}

Mat frame_rotation(const Arm *arm, const Frame *frame) {
  int link = (int)frame->link;
  return link < 0 ? frame->rotation : compose(&arm->rotation[link], &frame->rotation);
}

void frame_jacobian(const Arm *arm, int link, Vec local, int rows, double length, Matrix jacobian) {
  Vec point = point_on(arm, link, local);
  EACH(r, rows) memset(jacobian[r], 0, sizeof(double) * (size_t)arm->n);
  for (int j = link; j >= 0; j = arm->parent[j]) {
    Vec linear = add(arm->slide[j], cross(arm->turn[j], point)), turn = scale(arm->turn[j], length);
    double column[6] = {linear.x, linear.y, linear.z, turn.x, turn.y, turn.z};
    EACH(r, rows) jacobian[r][arm->index[j]] += arm->links[j].multiplier * column[r];
  }
}

double least_singular_value(const Kernel *k, const Arm *arm, int link, Vec local, int rows,
                            double *gradient) {
  Matrix jacobian;
  Svd svd;
  frame_jacobian(arm, link, local, rows, k->model.rotation_length, jacobian);
  decompose(jacobian, rows, arm->n, &svd);
  const double *u = svd.left[svd.count - 1], *v = svd.right[svd.count - 1];
  if (gradient) {
    Vec columns[MAX_JOINTS] = {{0, 0, 0}};
    EACH(i, arm->n) gradient[i] = 0.0;
    add_jacobian(arm, link, point_on(arm, link, local), 1.0, columns);
    add_bending(arm, columns, (Vec){u[0], u[1], u[2]}, v, gradient);
    for (int j = link; rows == 6 && j >= 0; j = arm->parent[j]) {
      double speed = k->model.rotation_length * arm->links[j].multiplier * v[arm->index[j]];
      Vec lever = scale(cross(arm->turn[j], (Vec){u[3], u[4], u[5]}), speed);
      for (int i = arm->parent[j]; i >= 0; i = arm->parent[i])
        gradient[arm->index[i]] += arm->links[i].multiplier * inner(arm->turn[i], lever);
    }
  }
  return svd.values[svd.count - 1];
}

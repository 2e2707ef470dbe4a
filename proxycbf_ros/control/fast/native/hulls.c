/* Hulls against planes and solids: body/hull_clearance.py and body/separation.py. */
#include "kernel.h"

#define PRECISION 1e-10 /* as in separation.py */
#define MOST_STEPS 24

typedef struct {
  int count;
  Vec points[4], nearest;
} Simplex;

/* The weights of the point in a simplex's span that is nearest to the origin. They are NaN if it
 * is flat. */
static Vec onto_span(const Simplex *it, double *weights) {
  const Vec *p = it->points;
  if (it->count == 1) return weights[0] = 1.0, p[0];
  Vec edge = sub(p[1], p[0]);
  if (it->count == 2) {
    weights[1] = -inner(p[0], edge) / inner(edge, edge), weights[0] = 1.0 - weights[1];
    /* Unlike a sum of the ends, this keeps its direction when it is short. */
    return scale(cross(edge, cross(p[0], edge)), 1.0 / inner(edge, edge));
  }
  Vec normal = cross(edge, sub(p[2], p[0]));
  if (it->count == 3) {
    double squared = inner(normal, normal);
    EACH(i, 3) weights[i] = inner(cross(p[(i + 1) % 3], p[(i + 2) % 3]), normal) / squared;
    return scale(normal, inner(p[0], normal) / squared);
  }
  double volume = inner(normal, sub(p[3], p[0]));
  EACH(i, 4) {
    double part = inner(p[(i + 1) % 4], cross(p[(i + 2) % 4], p[(i + 3) % 4]));
    weights[i] = fabs(volume) < 1e-20 ? NAN : (i % 2 ? -part : part) / volume;
  }
  return (Vec){0, 0, 0};
}

/* Reduce a simplex to its face that is nearest to the origin, which has its newest point. */
static void reduce(Simplex *it) {
  double weights[4], shortest = INFINITY;
  it->nearest = onto_span(it, weights);
  int count = it->count;
  Vec points[4];
  EACH(i, count) points[i] = it->points[i];
  EACH(i, count - 1) {
    if (weights[i] > 0.0) continue;
    Simplex face;
    face.count = 0;
    EACH(j, count)
      if (j != i) face.points[face.count++] = points[j];
    reduce(&face);
    double squared = inner(face.nearest, face.nearest);
    if (squared < shortest) shortest = squared, *it = face;
  }
}

static inline int lowest_along(const Vec *corners, int count, Vec direction, double tie) {
  double lowest = INFINITY;
  int found = 0;
  EACH(i, count) {
    double height = inner(corners[i], direction) + tie * i;
    if (height < lowest) lowest = height, found = i;
  }
  return found;
}

static inline Vec furthest_of_box(Vec half, Vec direction) {
  return (Vec){copysign(half.x, direction.x), copysign(half.y, direction.y),
               copysign(half.z, direction.z)};
}

static inline Vec beyond_box(Vec half, Vec point) {
  return sub(point, (Vec){clip(point.x, -half.x, half.x), clip(point.y, -half.y, half.y),
                          clip(point.z, -half.z, half.z)});
}

Vec separate(const Vec *corners, int count, const Mat *rotation, Vec origin, Vec half) {
  /* Over a face of the box, the corner that is lowest as seen from any other is the answer. */
  Vec first = beyond_box(half, add(apply(rotation, corners[0]), origin)), normal = {0, 0, 1};
  first = corners[lowest_along(corners, count, apply_transpose(rotation, first), 0.0)];
  Simplex simplex;
  simplex.count = 0, simplex.nearest = beyond_box(half, add(apply(rotation, first), origin));
  double best = -INFINITY;
  EACH(step, MOST_STEPS) {
    double distance = length(simplex.nearest);
    if (!(distance >= PRECISION) || simplex.count == 4) break;
    Vec direction = scale(simplex.nearest, 1.0 / distance);
    Vec corner = corners[lowest_along(corners, count, apply_transpose(rotation, direction), 0.0)];
    Vec point = sub(add(apply(rotation, corner), origin), furthest_of_box(half, direction));
    double gap = inner(point, direction);
    if (gap > best) best = gap, normal = direction;
    if (distance - gap < PRECISION) break;
    simplex.points[simplex.count++] = point;
    reduce(&simplex);
  }
  if (best >= PRECISION) return normal;
  best = -INFINITY;
  EACH(axis, 6) {
    double sign = axis < 3 ? 1.0 : -1.0;
    Vec direction = {sign * (axis % 3 == 0), sign * (axis % 3 == 1), sign * (axis % 3 == 2)};
    Vec own = apply_transpose(rotation, direction);
    double gap = inner(corners[lowest_along(corners, count, own, 0.0)], own) +
                 inner(sub(origin, furthest_of_box(half, direction)), direction);
    if (gap > best) best = gap, normal = direction;
  }
  return normal;
}

void place_hull(const Kernel *k, const Arm *arm, const Hull *hull, PlacedHull *at) {
  int link = (int)hull->frame.link;
  at->rotation = frame_rotation(arm, &hull->frame);
  at->origin = point_on(arm, link, hull->frame.translation);
  at->center = add(at->origin, apply(&at->rotation, hull->center));
  at->spin = (Vec){0, 0, 0};
  for (int j = link; j >= 0; j = arm->parent[j]) {
    double rate = arm->links[j].multiplier * k->proxy.velocity[arm->index[j]];
    at->spin = add(at->spin, scale(arm->turn[j], rate));
  }
  at->placed = 1;
}

double parting_plane(const Kernel *k, const Hull *hull, const PlacedHull *at, const Mat *rotation,
                     Vec center, Vec half, Vec *normal) {
  const Vec *corners = (const Vec *)k->rows.corners.data + (int)hull->first;
  Mat into = {{rotation->x.x, rotation->y.x, rotation->z.x},
              {rotation->x.y, rotation->y.y, rotation->z.y},
              {rotation->x.z, rotation->y.z, rotation->z.z}};
  Mat relative = compose(&into, &at->rotation);
  Vec local =
      separate(corners, (int)hull->count, &relative, apply(&into, sub(at->origin, center)), half);
  *normal = apply(rotation, local);
  return -inner(*normal, center) - inner(local, furthest_of_box(half, local));
}

void choose_corners(const Kernel *k, const Hull *hull, const PlacedHull *at, Vec normal,
                    double offset, int wanted, Corner *out) {
  const Vec *corners = (const Vec *)k->rows.corners.data + (int)hull->first;
  int count = (int)hull->count;
  Vec up = apply_transpose(&at->rotation, normal);
  int chosen = lowest_along(corners, count, up, k->rows.tie);
  double *rises = k->scratch, *apart = rises + count, lowest = INFINITY;
  if (wanted > 1) {
    Vec tilt = scale(cross(normal, at->spin), k->rows.looking_ahead);
    Vec ahead = add(up, apply_transpose(&at->rotation, tilt));
    EACH(i, count) lowest = least(lowest, rises[i] = inner(corners[i], ahead));
    EACH(i, count) {
      double rise = rises[i] - lowest + k->rows.tie * i + k->rows.level;
      rises[i] = 1.0 / (rise * rise), apart[i] = INFINITY;
    }
  }
  for (int row = 0;;) {
    Vec last = corners[chosen], point = add(at->origin, apply(&at->rotation, last));
    out[row] = (Corner){inner(normal, point) + offset - hull->radius, point};
    if (++row == wanted) return;
    double flattest = 0.0;
    EACH(i, count) {
      Vec away = sub(corners[i], last);
      apart[i] = least(apart[i], inner(away, away));
      if (apart[i] * rises[i] > flattest) flattest = apart[i] * rises[i], chosen = i;
    }
    if (flattest == 0.0) return;
  }
}

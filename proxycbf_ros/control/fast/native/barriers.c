/* Theorem 2's rows: barriers/rows.py, with cbf.py and the groups beside it. */
#include "kernel.h"

/* As in tables.py. A hull's barrier is followed by those of its other corners. */
enum {
  LIMIT,
  PAIR,
  PLANE,
  QUADRIC,
  CAVITY,
  SOLID,
  ON_PLANE,
  ON_SOLID,
  CORNER,
  SINGULAR,
  WITH_POSE,
  TILT
};

/* A plane has its normal in `vector`; a quadric its linear term, and its own matrix. */
typedef struct {
  double offset, stamp, until;
  Vec vector, half_size, velocity;
  Mat matrix;
} Surface;

/* A limit has a joint and a sign, a pair two spheres, a singularity a link and a surface whose
 * vector is the point on it, and the rest a sphere or a hull, and a surface. A tilt is as a
 * singularity, with a face's normal for the vector and its axis for the half size. */
typedef struct {
  double kind, first, second, offset;
} Barrier;

typedef struct Placed {
  int has_center, has_columns;
  Vec center, of_links[MAX_JOINTS], columns[MAX_JOINTS]; /* the latter, one a controlled joint */
} Placed;

/* A hull's barrier, as `touch` has found it. Its h is infinite if it is not needed. */
typedef struct Touch {
  Corner corner;
  Vec normal, velocity;
} Touch;

typedef struct {
  const Kernel *kernel;
  const Arm *arm;
  const Sphere *spheres;
  Placed *placed;
  const Surface *surfaces;
  double time;
} Scene;

/* One barrier at one state. Its shape's Hessian is `bend`·(span − normal·normalᵀ). */
typedef struct {
  double h, rate, bend, gradient[MAX_JOINTS];
  Vec normal, span, velocity;
} Local;

static double to_direction(Vec *vector) {
  double size = length(*vector);
  *vector = scale(*vector, 1.0 / (size + 1e-15));
  return size;
}

static inline Vec center_at(const Surface *solid, double time) {
  return add(solid->vector, scale(solid->velocity, least(time, solid->until) - solid->stamp));
}

static double to_solid(const Surface *solid, Vec point, double time, Local *at) {
  Vec offset = sub(point, center_at(solid, time));
  if (time < solid->until) at->velocity = solid->velocity;
  if (!solid->half_size.x && !solid->half_size.y && !solid->half_size.z) {
    at->normal = offset;
    return to_direction(&at->normal);
  }
  Vec local = apply_transpose(&solid->matrix, offset);
  Vec beyond = sub((Vec){fabs(local.x), fabs(local.y), fabs(local.z)}, solid->half_size);
  Vec out = {most(beyond.x, 0.0), most(beyond.y, 0.0), most(beyond.z, 0.0)};
  double distance = to_direction(&out);
  if (distance == 0.0) {
    distance = most(beyond.x, most(beyond.y, beyond.z));
    out = beyond.x == distance   ? (Vec){1, 0, 0}
          : beyond.y == distance ? (Vec){0, 1, 0}
                                 : (Vec){0, 0, 1};
  }
  out = (Vec){copysign(out.x, local.x), copysign(out.y, local.y), copysign(out.z, local.z)};
  at->normal = apply(&solid->matrix, out);
  at->span = (Vec){beyond.x >= 0.0, beyond.y >= 0.0, beyond.z >= 0.0};
  return distance;
}

/* A sphere is placed when a barrier first needs it: most wait for an obstacle. */
static inline Vec center_of(const Scene *scene, int index) {
  Placed *placed = &scene->placed[index];
  if (!placed->has_center) {
    const Sphere *sphere = &scene->spheres[index];
    placed->center = point_on(scene->arm, (int)sphere->link, sphere->local);
    placed->has_center = 1;
  }
  return placed->center;
}

static inline const Vec *columns_of(const Scene *scene, int index) {
  Placed *placed = &scene->placed[index];
  if (!placed->has_columns) {
    Vec *columns = placed->of_links;
    memset(columns, 0, sizeof(Vec) * (size_t)scene->arm->count);
    add_jacobian(scene->arm, (int)scene->spheres[index].link, placed->center, 1.0, columns);
    couple(scene->arm, columns, placed->columns);
    placed->has_columns = 1;
  }
  return placed->columns;
}

static inline int is_hull(const Barrier *it) { return it->kind >= ON_PLANE && it->kind <= CORNER; }

static inline Touch *touch_of(const Scene *scene, const Barrier *barrier) {
  return scene->kernel->touches + (barrier - (const Barrier *)scene->kernel->rows.barriers.data);
}

static inline const Hull *hull_of(const Scene *scene, const Barrier *barrier) {
  return (const Hull *)scene->kernel->rows.hulls.data + (int)barrier->first;
}

/* HullClearance._touch for one pair. Its corners are left out if its h is at least `ample`. */
static void touch(const Scene *scene, const Barrier *barrier, int wanted, double ample) {
  const Kernel *k = scene->kernel;
  const Hull *hull = hull_of(scene, barrier);
  const Surface *surface = &scene->surfaces[(int)barrier->second];
  PlacedHull *placed = &k->hulls[(int)barrier->first];
  if (!placed->placed) place_hull(k, scene->arm, hull, placed);
  Local at;
  at.normal = surface->vector, at.velocity = (Vec){0, 0, 0};
  double gap = barrier->kind == ON_PLANE ? inner(at.normal, placed->center)
                                         : to_solid(surface, placed->center, scene->time, &at);
  double offset = surface->offset, near = least(k->rows.near, k->rows.near_sizes * hull->bound);
  Corner corners[CORNERS];
  EACH(row, wanted) corners[row] = (Corner){INFINITY, placed->center};
  corners[0].h = gap + offset - hull->bound;
  if (corners[0].h < least(near, ample - barrier->offset)) {
    if (barrier->kind == ON_SOLID)
      offset += parting_plane(k, hull, placed, &surface->matrix, center_at(surface, scene->time),
                              surface->half_size, &at.normal);
    choose_corners(k, hull, placed, at.normal, offset, wanted, corners);
  }
  EACH(row, wanted) touch_of(scene, barrier)[row] = (Touch){corners[row], at.normal, at.velocity};
}

static void evaluate_corner(const Scene *scene, const Barrier *barrier, int sloped, Local *at) {
  const Arm *arm = scene->arm;
  const Touch *it = touch_of(scene, barrier);
  at->h = it->corner.h + barrier->offset;
  if (!sloped) return;
  at->normal = it->normal, at->velocity = it->velocity;
  at->rate = -inner(it->normal, it->velocity);
  Vec moment = cross(it->corner.point, it->normal);
  EACH(i, arm->n) at->gradient[i] = 0.0;
  for (int j = (int)hull_of(scene, barrier)->frame.link; j >= 0; j = arm->parent[j])
    at->gradient[arm->index[j]] +=
        arm->links[j].multiplier * (inner(arm->slide[j], it->normal) + inner(arm->turn[j], moment));
}

static double singular_value(const Scene *scene, const Arm *arm, const Barrier *barrier,
                             double *gradient) {
  Vec point = scene->surfaces[(int)barrier->second].vector;
  int rows = barrier->kind == SINGULAR ? 3 : 6;
  return least_singular_value(scene->kernel, arm, (int)barrier->first, point, rows, gradient);
}

/* Add the least singular value's Hessian times a vector, by central differences along it. */
static void add_singular_curvature(const Scene *scene, const Barrier *barrier, const double *vector,
                                   double *out) {
  const Kernel *k = scene->kernel;
  double step = PROBE / (norm(vector, k->n) + TINY), q[MAX_JOINTS], gradient[MAX_JOINTS];
  for (int side = -1; side <= 1; side += 2) {
    Arm arm;
    EACH(i, k->n) q[i] = k->proxy.q[i] + side * step * vector[i];
    place(&arm, k->model.links, q, k->n);
    singular_value(scene, &arm, barrier, gradient);
    EACH(i, k->n) out[i] += side * gradient[i] / (2.0 * step);
  }
}

static Vec tilted_axis(const Scene *scene, const Barrier *barrier) {
  Vec axis = scene->surfaces[(int)barrier->second].half_size;
  return barrier->first < 0 ? axis : apply(&scene->arm->rotation[(int)barrier->first], axis);
}

static void evaluate_tilt(const Scene *scene, const Barrier *barrier, int sloped, Local *at) {
  const Arm *arm = scene->arm;
  Vec axis = tilted_axis(scene, barrier);
  at->normal = scene->surfaces[(int)barrier->second].vector;
  at->h = inner(at->normal, axis);
  if (!sloped) return;
  Vec moment = cross(axis, at->normal);
  EACH(i, arm->n) at->gradient[i] = 0.0;
  for (int j = (int)barrier->first; j >= 0; j = arm->parent[j])
    at->gradient[arm->index[j]] += arm->links[j].multiplier * inner(arm->turn[j], moment);
}

/* Without `sloped` there is no gradient. */
static inline void evaluate(const Scene *scene, const Barrier *barrier, const double *q, int sloped,
                            Local *at) {
  int n = scene->arm->n;
  double nearest = scene->kernel->rows.nearest_center;
  int kind = (int)barrier->kind, first = (int)barrier->first, second = (int)barrier->second;
  at->rate = at->bend = 0.0;
  if (kind == LIMIT) {
    EACH(i, sloped ? n : 0) at->gradient[i] = i == first ? second : 0.0;
    at->h = second * q[first] + barrier->offset;
    return;
  }
  if (kind == TILT) {
    evaluate_tilt(scene, barrier, sloped, at);
    return;
  }
  if (kind >= SINGULAR) {
    at->h =
        barrier->offset + singular_value(scene, scene->arm, barrier, sloped ? at->gradient : NULL);
    return;
  }
  if (kind >= ON_PLANE) {
    evaluate_corner(scene, barrier, sloped, at);
    return;
  }
  Vec center = center_of(scene, first);
  at->span = (Vec){1, 1, 1};
  at->velocity = (Vec){0, 0, 0};
  if (kind == PAIR) {
    at->normal = sub(center, center_of(scene, second));
    double distance = to_direction(&at->normal);
    at->h = distance + barrier->offset;
    at->bend = 1.0 / most(distance, nearest);
    if (!sloped) return;
    const Vec *own = columns_of(scene, first), *other = columns_of(scene, second);
    EACH(i, n) at->gradient[i] = inner(at->normal, sub(own[i], other[i]));
    return;
  }
  const Surface *surface = &scene->surfaces[second];
  double value;
  if (kind == PLANE) {
    at->normal = surface->vector;
    value = inner(surface->vector, center);
  } else if (kind == QUADRIC) {
    Vec mapped = apply(&surface->matrix, center);
    at->normal = add(scale(mapped, 2.0), surface->vector);
    value = inner(add(mapped, surface->vector), center);
  } else if (kind == CAVITY) {
    at->normal = sub(surface->vector, center);
    value = -to_direction(&at->normal);
    at->bend = -1.0 / most(-value, nearest);
  } else {
    value = to_solid(surface, center, scene->time, at);
    at->bend = value > 0.0 ? 1.0 / most(value, nearest) : 0.0;
    at->rate = -inner(at->normal, at->velocity);
  }
  at->h = value + surface->offset + barrier->offset;
  if (!sloped) return;
  const Vec *columns = columns_of(scene, first);
  EACH(i, n) at->gradient[i] = inner(at->normal, columns[i]);
}

/* Add the Hessian in (q, t) times (vector, 1) to `out`, which is n + 1 long. */
static void add_curvature(const Scene *scene, const Barrier *barrier, const Local *at,
                          const double *vector, double *out) {
  const Arm *arm = scene->arm;
  int kind = (int)barrier->kind, ends[2] = {(int)barrier->first, (int)barrier->second};
  if (kind == PLANE) { /* the most common by far, and flat */
    add_bending(arm, scene->placed[ends[0]].of_links, at->normal, vector, out);
    return;
  }
  Vec columns[MAX_JOINTS], coupled[MAX_JOINTS], moved = scale(at->velocity, -1.0);
  memset(columns, 0, sizeof(Vec) * (size_t)arm->count);
  if (kind == TILT) {
    Vec axis = tilted_axis(scene, barrier);
    for (int j = ends[0]; j >= 0; j = arm->parent[j]) columns[j] = cross(arm->turn[j], axis);
    add_bending(arm, columns, at->normal, vector, out);
    return;
  }
  if (is_hull(barrier)) {
    int link = (int)hull_of(scene, barrier)->frame.link;
    add_jacobian(arm, link, touch_of(scene, barrier)->corner.point, 1.0, columns);
    add_bending(arm, columns, at->normal, vector, out);
    return;
  }
  EACH(j, arm->count) {
    columns[j] = scene->placed[ends[0]].of_links[j];
    if (kind == PAIR) columns[j] = sub(columns[j], scene->placed[ends[1]].of_links[j]);
  }
  add_bending(arm, columns, at->normal, vector, out);
  couple(arm, columns, coupled);
  EACH(i, arm->n) moved = add(moved, scale(coupled[i], vector[i]));

  Vec within = moved;
  if (kind == SOLID) {
    const Mat *rotation = &scene->surfaces[ends[1]].matrix;
    Vec local = apply_transpose(rotation, moved), span = at->span;
    within = apply(rotation, (Vec){local.x * span.x, local.y * span.y, local.z * span.z});
  }
  Vec turned = scale(sub(within, scale(at->normal, inner(at->normal, moved))), at->bend);
  if (kind == QUADRIC) turned = scale(apply(&scene->surfaces[ends[1]].matrix, moved), 2.0);
  EACH(i, arm->n) out[i] += inner(coupled[i], turned);
  out[arm->n] -= inner(at->velocity, turned);
}

static inline double braking_speed(double h, double a, double slope) {
  double knee = a / slope;
  return sqrt(2.0 * a * h + knee * knee) - knee;
}

typedef struct {
  double a, slope, length, scaled_length, speed, margin, floor;
} Allowance;

static inline Allowance allow(const Kernel *k, const Barrier *barrier, const Local *at) {
  const double *braking = k->rows.braking, *axes = k->rows.axes, *velocity = k->proxy.velocity;
  Allowance it = {.floor = barrier->kind == LIMIT ? 0.0 : k->rows.floor, .slope = k->rows.slope};
  double squares = 0.0, scaled = 0.0, weighted = it.floor * at->h * it.floor * at->h;
  double approach = at->rate;
  EACH(i, k->n) {
    double square = at->gradient[i] * at->gradient[i];
    squares += square;
    scaled += square * axes[i] * axes[i];
    weighted += square * braking[i] * braking[i];
    approach += at->gradient[i] * velocity[i];
  }
  it.a = sqrt(weighted) + TINY;
  if (barrier->kind == LIMIT) {
    int joint = (int)barrier->first;
    it.a = least(it.a, k->rows.most_braking[joint]);
    it.slope = least(it.slope, k->rows.most_slope[joint]);
    approach -= k->rows.speed_offset[joint];
  }
  it.length = sqrt(squares), it.scaled_length = sqrt(scaled);
  it.speed = braking_speed(most(at->h, 0.0), it.a, it.slope);
  double outside = at->h < 0.0 ? most(it.slope * at->h, -k->rows.recovery_speed * it.length) : 0.0;
  it.margin = approach + it.speed + outside - k->rows.ball * it.length - it.scaled_length;
  return it;
}

static double weighted_norm(const double *vector, const double *weights, int n) {
  double squares = 0.0;
  EACH(i, n) squares += vector[i] * vector[i] * weights[i] * weights[i];
  return sqrt(squares);
}

static inline double distance_at_rest(const Kernel *k, double uncertain_rate, double braking) {
  return uncertain_rate * (1.0 / k->rows.slope + uncertain_rate / (2.0 * braking));
}

/* Uncertainty.along. */
static double uncertain_rate(const Kernel *k, const double *gradient) {
  return k->rows.ball * norm(gradient, k->n) + weighted_norm(gradient, k->rows.axes, k->n);
}

/* 𝓜μ − ‖𝓜‖D. */
static double worst_drift(const Scene *scene, const Barrier *barrier, const Local *at,
                          Allowance it) {
  const Kernel *k = scene->kernel;
  const double *braking = k->rows.braking, *axes = k->rows.axes, *velocity = k->proxy.velocity;
  int n = k->n;
  double size = it.length + TINY, root = it.speed + it.a / it.slope;
  double by_a = (most(at->h, 0.0) - it.speed / it.slope) / (root * it.a);
  double by_barrier = it.a / root + by_a * it.floor * it.floor * at->h;
  double by_length = -k->rows.ball / size, by_scaled = -1.0 / (it.scaled_length + TINY);
  if (it.slope * at->h < -k->rows.recovery_speed * size) {
    by_barrier = 0.0;
    by_length -= k->rows.recovery_speed / size;
  }
  double slopes[MAX_JOINTS + 1], vector[MAX_JOINTS];
  EACH(i, n) {
    double weight = by_a * braking[i] * braking[i] + by_scaled * axes[i] * axes[i] + by_length;
    slopes[i] = by_barrier * at->gradient[i];
    vector[i] = velocity[i] + at->gradient[i] * weight;
  }
  slopes[n] = by_barrier * at->rate;
  if (barrier->kind == SINGULAR || barrier->kind == WITH_POSE)
    add_singular_curvature(scene, barrier, vector, slopes);
  else if (barrier->kind != LIMIT)
    add_curvature(scene, barrier, at, vector, slopes);
  return dot(slopes, velocity, n) + slopes[n] - uncertain_rate(k, slopes);
}

void free_barriers(Kernel *k) {
  void *rooms[] = {k->placed, k->enough, k->hulls, k->touches, k->scratch};
  EACH(i, 5) PyMem_Free(rooms[i]);
}

int adopt_barriers(Kernel *k) {
  const Sphere *spheres = (const Sphere *)k->rows.spheres.data;
  const Barrier *barriers = (const Barrier *)k->rows.barriers.data;
  int count = COUNT(k->rows.spheres, Sphere), links = COUNT(k->model.links, Link);
  memset(k->extents, 0, sizeof k->extents);
  EACH(s, count) {
    if (!(spheres[s].link < links)) return 0;
    int link = (int)spheres[s].link;
    if (link >= 0) k->extents[link] = most(k->extents[link], length(spheres[s].local));
  }
  int hulls = COUNT(k->rows.hulls, Hull), corners = COUNT(k->rows.corners, Vec);
  EACH(h, hulls) {
    const Hull *it = (const Hull *)k->rows.hulls.data + h;
    if (!(0 <= it->frame.link && it->frame.link < links)) return 0;
    if (!(it->first >= 0 && it->count > 0 && it->first + it->count <= corners)) return 0;
  }
  int total = COUNT(k->rows.barriers, Barrier), owed = 0;
  EACH(b, total) {
    const Barrier *it = &barriers[b];
    if ((it->kind == CORNER) != (owed > 0)) return 0;
    owed = it->kind == CORNER ? owed - 1 : is_hull(it) * (CORNERS - 1);
    int firsts = it->kind == LIMIT ? k->n : it->kind >= SINGULAR ? links : count;
    if (is_hull(it)) firsts = hulls;
    int seconds = it->kind == PAIR ? count : COUNT(k->rows.surfaces, Surface);
    if (!(-(it->kind >= SINGULAR) <= it->first && it->first < firsts)) return 0;
    if (it->kind != LIMIT && !(0 <= it->second && it->second < seconds)) return 0;
  }
  free_barriers(k);
  k->placed = PyMem_Malloc(sizeof(Placed) * (size_t)count);
  k->enough = PyMem_Calloc(2 * (size_t)total, sizeof(double));
  k->spare = k->enough + total;
  k->hulls = PyMem_Malloc(sizeof(PlacedHull) * (size_t)hulls);
  k->touches = PyMem_Malloc(sizeof(Touch) * (size_t)(hulls ? total : 0));
  k->scratch = PyMem_Malloc(sizeof(double) * 2 * (size_t)corners);
  if (!(k->placed && k->enough && k->hulls && k->touches && k->scratch)) return 0;
  return !owed && k->rows.most_rows + 5 * k->n <= MAX_ROWS;
}

static Scene set_scene(const Kernel *k, const Arm *arm, double time) {
  EACH(s, COUNT(k->rows.spheres, Sphere)) k->placed[s].has_center = k->placed[s].has_columns = 0;
  EACH(h, COUNT(k->rows.hulls, Hull)) k->hulls[h].placed = 0;
  const Sphere *spheres = (const Sphere *)k->rows.spheres.data;
  return (Scene){k, arm, spheres, k->placed, (const Surface *)k->rows.surfaces.data, time};
}

typedef struct {
  int barrier;
  double lead;
  Local at;
  Allowance allowance;
} Row;

/* The last of those with the greatest lead. */
static int furthest_row(Row *const *rows, int count) {
  int furthest = 0;
  EACH(r, count)
    if (rows[r]->lead >= rows[furthest]->lead) furthest = r;
  return furthest;
}

int add_barrier_rows(Kernel *k, double rate, Nearest *closest) {
  const Barrier *barriers = (const Barrier *)k->rows.barriers.data;
  const double *q = k->proxy.q;
  int n = k->n, room = (int)k->rows.most_rows, valid = 1;
  Scene scene = set_scene(k, &k->arm, k->time);

  /* Keep the rows with the least lead h̄/a, which the slack rises with, in the barriers' order. */
  double band = 2.0 + 2.0 * k->rows.full_effort;
  double cutoff = band / rate + band * band / (2.0 * k->rows.jerk);
  *closest = (Nearest){-1, INFINITY, INFINITY};
  int rows = 0, furthest = 0, total = COUNT(k->rows.barriers, Barrier);
  Row slots[MAX_ROWS + 1], *chosen[MAX_ROWS], *next = slots;
  for (int b = 0; valid && b < total; b++) {
    if (is_hull(&barriers[b])) {
      if (barriers[b].kind != CORNER) touch(&scene, &barriers[b], CORNERS, INFINITY);
      if (k->touches[b].corner.h == INFINITY) continue;
    }
    evaluate(&scene, &barriers[b], q, 1, &next->at);
    Allowance it = allow(k, &barriers[b], &next->at);
    double h = next->at.h;
    valid = isfinite(it.margin);
    double at_rest = distance_at_rest(k, k->rows.ball * it.length + it.scaled_length, it.a);
    k->enough[b] = most(0.5 * h, least(at_rest, k->rows.nearest_share * h));
    /* How far the arm's points may move before a stop has to look at this barrier. */
    int kind = (int)barriers[b].kind, bounded = kind != LIMIT && kind != QUADRIC && kind < SINGULAR;
    k->spare[b] = bounded ? (h - k->enough[b]) * (kind == PAIR ? 0.5 : 1.0) : 0.0;
    if (h < closest->value) closest->value = h, closest->barrier = b;
    closest->margin = least(closest->margin, it.margin);
    if (!room || it.margin >= cutoff * it.a) continue;
    next->barrier = b, next->lead = it.margin / it.a, next->allowance = it;
    Row *vacant = rows < room ? next + 1 : chosen[furthest];
    if (rows == room)
      memmove(chosen + furthest, chosen + furthest + 1, sizeof next * (size_t)(--rows - furthest));
    chosen[rows++] = next, next = vacant;
    if (rows == room) cutoff = chosen[furthest = furthest_row(chosen, rows)]->lead;
  }

  EACH(r, valid ? rows : 0) {
    const Local *at = &chosen[r]->at;
    Allowance it = chosen[r]->allowance;
    double lead = chosen[r]->lead;
    double slack = lead < 0.0 ? rate * lead : braking_speed(lead, k->rows.jerk, rate);
    double drift = worst_drift(&scene, &barriers[chosen[r]->barrier], at, it);
    double demand = -drift / it.a - most(slack, -k->rows.recovery_effort);
    if (slack < 0.0) demand = least(demand, 0.98 * k->rows.full_effort);
    double *row = add_row(&k->constraints, n, chosen[r]->barrier, demand);
    EACH(i, n) row[i] = at->gradient[i] / it.a;
  }
  return valid;
}

void barrier_values(const Kernel *k, const double *q, double time, double *values) {
  const Barrier *barriers = (const Barrier *)k->rows.barriers.data;
  Arm arm;
  Local at;
  place(&arm, k->model.links, q, k->n);
  Scene scene = set_scene(k, &arm, time);
  EACH(b, COUNT(k->rows.barriers, Barrier)) {
    if (barriers[b].kind == CORNER) continue;
    if (is_hull(&barriers[b])) touch(&scene, &barriers[b], 1, INFINITY);
    evaluate(&scene, &barriers[b], q, 0, &at);
    values[b] = at.h;
  }
}

void barrier_slopes(const Kernel *k, const double *q, double time, double *values,
                    double *gradients) {
  const Barrier *barriers = (const Barrier *)k->rows.barriers.data;
  Arm arm;
  Local at;
  place(&arm, k->model.links, q, k->n);
  Scene scene = set_scene(k, &arm, time);
  EACH(b, COUNT(k->rows.barriers, Barrier)) {
    if (is_hull(&barriers[b])) {
      if (barriers[b].kind != CORNER) touch(&scene, &barriers[b], CORNERS, INFINITY);
      if (k->touches[b].corner.h == INFINITY) continue;
    }
    evaluate(&scene, &barriers[b], q, 1, &at);
    values[b] = at.h;
    EACH(i, k->n) gradients[b * k->n + i] = at.gradient[i];
  }
}

/* No sphere or hull has moved further than this between two poses. */
static double furthest_move(const Kernel *k, const Arm *from, const Arm *to) {
  double extents[MAX_JOINTS], furthest = 0.0;
  memcpy(extents, k->extents, sizeof extents);
  EACH(h, COUNT(k->rows.hulls, Hull)) { /* fingers change these */
    const Hull *it = (const Hull *)k->rows.hulls.data + h;
    double extent = length(it->frame.translation) + length(it->center) + it->bound;
    extents[(int)it->frame.link] = most(extents[(int)it->frame.link], extent);
  }
  EACH(j, from->count) {
    const Mat *a = &from->rotation[j], *b = &to->rotation[j];
    double trace = inner(a->x, b->x) + inner(a->y, b->y) + inner(a->z, b->z);
    double turned = sqrt(most(3.0 - trace, 0.0)) * extents[j];
    furthest = most(furthest, length(sub(from->origin[j], to->origin[j])) + turned);
  }
  return furthest;
}

int crossed_at(const Kernel *k, const Arm *arm, const double *q, double lead, int fresh) {
  const Barrier *barriers = (const Barrier *)k->rows.barriers.data;
  Scene scene = set_scene(k, arm, fresh ? k->time : k->time + lead);
  double lowest = INFINITY, moved = fresh ? furthest_move(k, &k->arm, arm) : INFINITY;
  int crossed = -1;
  Local at;
  EACH(b, COUNT(k->rows.barriers, Barrier)) {
    if (k->spare[b] > moved || barriers[b].kind == CORNER) continue;
    if (is_hull(&barriers[b])) touch(&scene, &barriers[b], 1, fresh * k->enough[b]);
    evaluate(&scene, &barriers[b], q, 0, &at);
    if (at.h >= least(fresh * k->enough[b], lowest) || k->enough[b] < 0.0) continue;
    if (at.h >= 0.0) { /* BarrierRows._room_for_error */
      evaluate(&scene, &barriers[b], q, 1, &at);
      double speed = uncertain_rate(k, at.gradient);
      double braking = weighted_norm(at.gradient, k->rows.braking, k->n) + TINY;
      double room = distance_at_rest(k, speed, braking);
      if (at.h >= k->rows.stop_clearance * room + k->rows.straying_share * speed * lead) continue;
    }
    lowest = at.h, crossed = b;
  }
  return crossed;
}

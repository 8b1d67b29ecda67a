/* ---- The governor: move a target toward the setpoint as fast as the proof allows ----
 *
 * Every limit holds while the root of V is within the radius, which is the least of
 * row_room - row_slope . target. `bound` is a bound on that root. A move's length is its norm once
 * each entry is multiplied by move_scale, and a move of length t makes the next bound
 * MOVE_FACTOR * sqrt(bound^2 + t^2). */

#if PCLF_TRACKED
enum { TRACKED = PCLF_TRACKED };

/* A straight way from the target: a move of length 1, and each row's radius and slope along it. */
typedef struct {
  real way[TRACKED], distance, radii[ROWS], slopes[ROWS];
} ray;

static real row_at(int row, const real *position) {
  return row_room[row] - dot(row_slope[row], position, TRACKED);
}

/* Return an entry of [state; feedforward] at a mode's equilibrium. */
static real at_rest(int mode, int entry, const real *position) {
  return rest_origin[mode][entry] + dot(rest_slope[mode][entry], position, TRACKED);
}

/* Make the equilibrium of this position the cycle's target. */
static void settle_at(const real *position, cycle *c) {
  real state[PCLF_PLANT_STATES], feedforward[M];
  const int first = EQUILIBRIA > 1 ? c->first : 0, last = EQUILIBRIA > 1 ? c->last : 1;
  for (int i = 0; i < N + M; i++) {
    const real base = at_rest(first, i, position);
    real value = base;
    for (int mode = first + 1; mode < last; mode++) {
      value += share_of(c, mode) * (at_rest(mode, i, position) - base);
    }
    if (i < N) state[regulated_at[i]] = value;
    else feedforward[i - N] = value;
  }
  find_target(c, state, feedforward);
  c->radius = row_room[0];
  for (int k = 1; k < ROWS; k++) c->radius = lesser(c->radius, row_at(k, position));
}

/* Put the outputs' errors from the equilibrium of this position at the head of `known`. */
static void measure_from(const pclf_memory *memory, const real *position, const real *x, cycle *c) {
  settle_at(position, c);
#if PCLF_HAS_ESTIMATOR
  output_error(memory, x, c);
#else
  (void)memory;
  state_error(x, c->target, c->known);
#endif
}

/* After `recall`, count the past commands from the present equilibrium's input. */
static void recall_at_target(const pclf_memory *memory, cycle *c) {
  for (int age = 0; age < PCLF_DEPTH && age < memory->commands; age++) {
    for (int j = 0; j < M; j++) {
      c->known[FIRST_PAST + age * M + j] = memory->sent[age][j] - c->feedforward[j] - c->trim[j];
    }
  }
}

/* Make the memory count them so too, once the monitor has seen it as it was. */
static void recount(pclf_memory *memory, const cycle *c) {
  for (int age = 0; age < PCLF_DEPTH && age < memory->commands; age++) {
    for (int j = 0; j < M; j++) memory->feedback[age][j] = memory->sent[age][j] - c->feedforward[j];
  }
}

/* Return how far a point is from home, as a share of the range. */
static real share_of_range(const real *point) {
  real share = 0;
  for (int i = 0; i < TRACKED; i++) {
    share = greater(share, absolute(point[i] - home[i]) / farthest[i]);
  }
  return share;
}

/* Divide a point's way from home by this share, if it is over 1. Return whether it was. */
static int cut_off(real *point, real share) {
  for (int i = 0; i < TRACKED && share > 1; i++) point[i] = home[i] + (point[i] - home[i]) / share;
  return share > 1;
}

/* Move a point to the nearest that can be held, and return whether it had to be moved. This is
 * Hildreth's method. What it leaves of a breach is then cut off. */
static int make_holdable(real *point) {
  real multipliers[ROWS] = {0}, way[TRACKED], share = 0;
  int is_inside = 1;
  for (int k = 1; k < ROWS; k++) {
    is_inside = is_inside && dot(row_slope[k], point, TRACKED) <= row_edge[k];
  }
  if (is_inside) return 0;
  for (int sweep = 0; sweep < SWEEPS; sweep++) {
    for (int k = 1; k < ROWS; k++) {
      const real breach = dot(row_slope[k], point, TRACKED) - row_edge[k];
      const real change = greater(breach / dot(row_slope[k], row_normal[k], TRACKED), -multipliers[k]);
      multipliers[k] += change;
      for (int i = 0; i < TRACKED; i++) point[i] -= change * row_normal[k][i];
    }
  }
  for (int i = 0; i < TRACKED; i++) way[i] = point[i] - home[i];
  for (int k = 1; k < ROWS; k++) {
    const real room = row_edge[k] - dot(row_slope[k], home, TRACKED);
    share = greater(share, dot(row_slope[k], way, TRACKED) / room);
  }
  (void)cut_off(point, share);
  return 1;
}

#if !PCLF_HAS_ESTIMATOR
/* Return whether the robot is inside the region about this position. */
static int is_inside_about(const pclf_memory *memory, const real *position, const real *x, cycle *c) {
  real norm, unused[M];
  measure_from(memory, position, x, c);
  recall(memory, c->trim, c->known);
  recall_at_target(memory, c);
  follow_rules(memory, c);
  (void)apply_law(c->group, c->known, c, &norm, unused);
  return norm <= c->radius;
}
#endif

/* Aim to hold the robot where it is, or as near as it can be held. If it is inside the region about
 * the trim, but not about that place, the target starts at the trim. */
static void start_here(pclf_memory *memory, const real *x, cycle *c) {
  pclf_governor *const g = &memory->governor;
  measure_from(memory, home, x, c);
  for (int age = 0; age < PCLF_DEPTH; age++) {
    if (age < memory->commands) continue;
    memory->commands++; /* Before the commands that are known, the robot had its trim. */
    for (int j = 0; j < M; j++) memory->sent[age][j] = memory->feedback[age][j] = c->trim[j];
  }
  for (int i = 0; i < TRACKED; i++) g->goal[i] = home[i] + dot(locate[i], c->known, USED);
  (void)make_holdable(g->goal);
#if PCLF_HAS_ESTIMATOR
  g->arrived = 1;
#else
  g->arrived = is_inside_about(memory, g->goal, x, c) || !is_inside_about(memory, home, x, c);
#endif
  for (int i = 0; i < TRACKED; i++) {
    g->target[i] = g->arrived ? g->goal[i] : home[i];
    g->residue[i] = 0;
  }
  settle_at(g->target, c);
  g->bound = c->radius;
  g->is_aimed = !g->has_setpoint;
}

/* Note whether the first step is outside the region or the range. The governor then runs. */
static void judge_start(pclf_governor *g, const cycle *c) {
  g->started_outside = starts_outside(c) || share_of_range(g->target) > 1;
  g->active = 1;
}

/* Raise the bound, if a disturbance has taken V past it. */
static void note_norm(pclf_governor *g, const cycle *c) {
#if SIDE > 0
  g->bound = greater(g->bound, c->norm);
#else /* A law with one gain works out no norm, so take the least that any state would give. */
  real z[WHOLE] = {0}, least = (real)INFINITY;
  for (int i = N; i < WHOLE; i++) z[i] = c->known[USED + i - N];
  for (int phase = 0; phase < PHASES; phase++) {
    if (phase_group[phase] == c->group) least = lesser(least, norm_in_phase(phase, N, z));
  }
  g->bound = greater(g->bound, least);
#endif
}

/* Stop, so as to start again from where the robot then is. */
static void rest_governor(pclf_governor *g) {
  g->active = g->arrived = g->falls_short = g->waits = 0;
}

/* Give way to a reference, which takes the setpoint's place. */
static void bypass(pclf_governor *g) {
  rest_governor(g);
  g->has_setpoint = 0;
}

/* Find the goal: the setpoint, the short way round and within the limits; or else the target. */
static void aim(pclf_governor *g) {
  g->is_aimed = 1;
  g->falls_short = g->waits = 0;
  g->arrived = !g->has_setpoint;
  for (int i = 0; i < TRACKED; i++) g->goal[i] = g->has_setpoint ? g->setpoint[i] : g->target[i];
  if (!g->has_setpoint) return;
  for (int i = 0; i < TRACKED; i++) {
    if (sheds_turns[i] && absolute(g->target[i] - home[i]) > whole_turn[i] / 2) {
      g->target[i] = home[i] + MATH(remainder)(g->target[i] - home[i], whole_turn[i]);
    }
    if (whole_turn[i] > 0) {
      g->goal[i] = g->target[i] + MATH(remainder)(g->goal[i] - g->target[i], whole_turn[i]);
    }
    const real wanted = g->goal[i];
    g->goal[i] = lesser(greater(wanted, home[i] - farthest[i]), home[i] + farthest[i]);
    g->falls_short = g->falls_short || g->goal[i] != wanted;
  }
  if (make_holdable(g->goal)) {
    g->falls_short = 1;
    (void)cut_off(g->goal, share_of_range(g->goal));
  }
}

/* Return the largest t with aa - 2 ab t + bb t^2 <= (radius + slope t)^2 in every row. Each is the
 * first positive root of a t^2 - 2 h t - k, in the form that does not cancel. */
static real longest_move(const ray *r, real aa, real ab, real bb) {
  real longest = (real)INFINITY;
  for (int row = 0; row < ROWS; row++) {
    const real radius = r->radii[row], slope = r->slopes[row];
    if (!isfinite(radius)) continue;
    const real a = bb - slope * slope, h = ab + radius * slope, k = radius * radius - aa;
    const real root = MATH(sqrt)(greater(0, h * h + a * k));
    if (h > 0 && a > 0) longest = lesser(longest, (h + root) / a);
    else if (h <= 0 && root > h) longest = lesser(longest, k / (root - h));
    else if (h <= 0 && (a > 0 || slope < 0)) return 0; /* On the edge, with no way in. */
  }
  return longest;
}

/* Return whether the robot is left behind, and put in `waits` whether a move would worsen that. */
static int is_left_behind(const pclf_memory *memory, const cycle *c, const ray *r, int *waits) {
  real furthest = 0, ahead = 0;
  for (int j = 0; j < USED; j++) {
    const real y = c->known[j] / output_extent[j];
    furthest = greater(furthest, absolute(y));
    ahead += y * (dot(output_shift[j], r->way, TRACKED) / output_extent[j]);
  }
  const int is_behind = memory->saturated || furthest > greater(c->radius, HOME_RADIUS);
  *waits = is_behind && ahead <= 0;
  return is_behind;
}

#if !PCLF_HAS_ESTIMATOR
/* Replace z by a node's FACTOR_SCALE R z. */
static void whiten_for(int node, real *z) {
  for (int i = 0, entry = 0; i < KNOWN; i++) {
    real sum = 0;
    for (int j = i; j < KNOWN; j++) sum += factor[entry++][node] * z[j];
    z[i] = FACTOR_SCALE * sum;
  }
}

/* If V itself allows a longer move than `length`, take it, with the root of V as the bound. */
static void move_further(const cycle *c, const ray *r, real *length, real *bound) {
  real a[KNOWN], b[KNOWN], norm;
  const int node = least_node(group_start[c->group], group_start[c->group + 1], c->known, &norm);
  for (int i = 0; i < KNOWN; i++) {
    a[i] = c->known[i];
    b[i] = dot(target_shift[i], r->way, TRACKED);
  }
  whiten_for(node, a);
  whiten_for(node, b);
  const real aa = dot(a, a, KNOWN);
  if (!(aa <= c->radius * c->radius)) return;
  const real allowed = STRIDE * longest_move(r, aa, dot(a, b, KNOWN), dot(b, b, KNOWN));
  if (!(allowed > *length)) return;
  const real t = lesser(allowed, r->distance);
  for (int i = 0; i < KNOWN; i++) a[i] -= t * b[i];
  norm = MATH(sqrt)(dot(a, a, KNOWN));
  /* A long move's root may lose many digits, so single precision checks where it leads. */
  for (int k = 0; k < ROWS && PCLF_SINGLE; k++) {
    if (!(norm <= r->radii[k] + r->slopes[k] * t)) return;
  }
  *length = t;
  *bound = norm;
}
#endif

static void arrive(pclf_governor *g) {
  for (int i = 0; i < TRACKED; i++) {
    g->target[i] = g->goal[i];
    g->residue[i] = 0;
  }
  g->arrived = 1;
  g->waits = 0;
}

/* Take the longer of the move that the bound allows and, if it is known, that V does. What rounding
 * drops of a move is kept in `residue`, so a far target neither stalls nor leaves its line. */
static void move(pclf_memory *memory, const real *x, cycle *c) {
  pclf_governor *const g = &memory->governor;
  ray r;
  real square = 0;
  for (int i = 0; i < TRACKED; i++) {
    r.way[i] = g->goal[i] - g->target[i] - g->residue[i];
    square += move_scale[i] * r.way[i] * (move_scale[i] * r.way[i]);
  }
  if (!IS_BOUNDED || square < LEAST_SQUARE) {
    arrive(g);
    return;
  }
  r.distance = MATH(sqrt)(square);
  for (int i = 0; i < TRACKED; i++) r.way[i] /= r.distance;
  for (int k = 0; k < ROWS; k++) {
    r.radii[k] = row_at(k, g->target);
    r.slopes[k] = -dot(row_slope[k], r.way, TRACKED);
  }
  measure_from(memory, g->target, x, c);
  g->bound = is_left_behind(memory, c, &r, &g->waits) ? c->radius : lesser(g->bound, c->radius);
  const real decayed = MOVE_FACTOR * g->bound;
  real length = g->waits ? 0 : longest_move(&r, decayed * decayed, 0, MOVE_FACTOR * MOVE_FACTOR);
  const real taken = lesser(length, r.distance);
  real bound = MOVE_FACTOR * MATH(sqrt)(g->bound * g->bound + taken * taken);
#if !PCLF_HAS_ESTIMATOR
  recall(memory, c->trim, c->known);
  recall_at_target(memory, c);
  follow_rules(memory, c);
  move_further(c, &r, &length, &bound);
#endif
  if (!(length > 0)) return;
  g->bound = bound;
  g->waits = 0;
  if (length >= r.distance) {
    arrive(g);
    return;
  }
  for (int i = 0; i < TRACKED; i++) {
    const real before = g->target[i], change = length * r.way[i] + g->residue[i];
    g->target[i] = before + change;
    g->residue[i] = change - (g->target[i] - before);
  }
}

/* Move the governor on, and make its target the cycle's. */
static void govern(pclf_memory *memory, const real *x, cycle *c) {
  pclf_governor *const g = &memory->governor;
  if (!g->active) start_here(memory, x, c);
  if (!g->is_aimed) aim(g);
  if (g->active && g->arrived) g->bound *= MOVE_FACTOR;
  else if (g->active) move(memory, x, c);
  settle_at(g->target, c);
}

int pclf_set_setpoint(pclf_memory *memory, const pclf_real *setpoint) {
  pclf_governor *const g = &memory->governor;
  if (setpoint && !all_finite(setpoint, TRACKED)) return PCLF_BAD_REFERENCE;
  int is_new = g->has_setpoint != (setpoint != 0); /* One that is streamed need not be. */
  for (int i = 0; i < TRACKED && setpoint; i++) {
    is_new = is_new || g->setpoint[i] != setpoint[i];
    g->setpoint[i] = setpoint[i];
  }
  g->has_setpoint = setpoint != 0;
  if (is_new) g->is_aimed = g->arrived = 0;
  return PCLF_OK;
}
#endif

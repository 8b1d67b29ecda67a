/* ---- The region: the root of V up to which no angle wraps, and every limit is kept ---- */

#if !PCLF_HAS_ESTIMATOR || CHECKS_START
/* Return the radius that the states allow about the target. A governor's covers the inputs too. */
static real state_radius(const cycle *c) {
#if PCLF_TRACKED
  if (c->governed) return c->radius;
#endif
#if HAS_STATE_BOUNDS
  real radius = HALF_TURN;
  int has_moved = 0;
  for (int i = 0; i < N; i++) {
    const real room = lesser(c->target[i] - state_bounds[i][0], state_bounds[i][1] - c->target[i]);
    radius = lesser(radius, greater(0, room) / state_extent[i]);
    has_moved = has_moved || c->offset[i] != 0;
  }
  return has_moved ? radius : TRIM_RADIUS;
#else
  (void)c;
  return HALF_TURN;
#endif
}

/* Return a radius, lessened to what one input allows. */
static real within_input(const cycle *c, int j, real radius) {
  const real added = c->feedforward[j], room = lesser(room_below[j] + added, room_above[j] - added);
  if (GOVERNED(c)) return radius;
  return room <= 0 ? 0 : demand[j] > 0 ? lesser(radius, room / demand[j]) : radius;
}
#endif

#if CHECKS_START && PCLF_HAS_ESTIMATOR
enum { WHOLE = N + KNOWN - USED }; /* The length of [x; integrals; estimate; past commands]. */

/* Return the root of V in a phase; or its least value over the entries before `first`. */
static real norm_in_phase(int phase, int first, const real *z) {
  real least = (real)INFINITY;
  for (int node = phase_start[phase]; node < phase_start[phase + 1]; node++) {
    real square = 0;
    for (int i = first; i < WHOLE; i++) {
      const real row = dot(whole_factor[node][i] + i, z + i, WHOLE - i);
      square += row * row;
    }
    least = lesser(least, square);
  }
  return WHOLE_SCALE * MATH(sqrt)(least);
}

/* Return whether a first step is within this radius. What is not measured is taken to be still. */
static int is_within(const cycle *c, real radius) {
  real z[WHOLE];
  for (int i = 0; i < N; i++) {
#if OBSERVES
    z[i] = c->known[FIRST_ESTIMATE + i];
#else
    z[i] = dot(explains[c->leading][i], c->known, USED);
#endif
  }
  for (int i = N; i < WHOLE; i++) z[i] = c->known[USED + i - N];
  for (int phase = 0; phase < PHASES; phase++) {
    if (!(norm_in_phase(phase, 0, z) <= radius)) return 0;
  }
  return 1;
}
#elif CHECKS_START
/* Return whether a first step is within this radius, or in the region about a loaded mode's rest. */
static int is_within(const cycle *c, real radius) {
  if (c->norm <= radius) return 1;
  for (int j = 0; j < M; j++) {
    if (c->feedforward[j] != 0) return 0;
  }
  for (int i = 0; i < N && HAS_STATE_BOUNDS; i++) {
    if (c->offset[i] != 0) return 0;
  }
  for (int k = 0; k < LOADED_RESTS; k++) {
    real z[KNOWN], unused[M], norm;
    for (int i = 0; i < KNOWN; i++) z[i] = c->known[i] - loaded_rest[k][i];
    (void)apply_law(0, z, c, &norm, unused);
    if (norm <= LOADED_RADIUS) return 1;
  }
  return 0;
}
#endif

#if CHECKS_START
static int starts_outside(const cycle *c) {
  real radius = state_radius(c);
  for (int j = 0; j < M; j++) radius = within_input(c, j, radius);
  return !is_within(c, radius);
}
#endif

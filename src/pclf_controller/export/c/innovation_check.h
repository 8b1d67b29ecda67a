/* ---- For the monitor: could the model have given these measurements? ----
 *
 * A Kalman filter follows x+ = x + theta[0] phi + w, with phi = [x; commands; 1]. The covariance of w
 * covers other modes, delays and losses (theta[k]), a share of model error, and process noise. The
 * running mean of the innovations' squares, each over its variance, must stay below MEAN_LIMIT. */

enum { PHI = N + (PCLF_DEPTH + 1) * M + 1 };

/* Return the set of models for this mode. To a robot at rest, a loss is no change. */
static int set_of(const cycle *c, int resting) {
  return (resting ? 0 : FIRST_WITH_LOSSES) + (c->mode >= 0 ? c->mode : ANY_MODE);
}

/* Take in the outputs, one at a time. Return whether the test failed. */
static int correct(pclf_memory *memory, const real *measured, const cycle *c) {
  real *const x = memory->tracked, size = 0;
  if (!memory->tracking) {
    for (int i = 0; i < N; i++) {
      x[i] = 0;
      for (int j = 0; j < PCLF_WATCHED; j++) x[i] += first_state[i][j] * c->known[watched_at[j]];
      for (int k = 0; k < N; k++) memory->P[i][k] = i == k ? first_variance[i] : 0;
    }
    memory->mean = 0;
    memory->age = 0;
  }
  for (int i = 0; i < N; i++) {
    if (memory->tracking) x[i] += memory->target[i] - c->target[i];
    if (wraps_with[i] >= 0) {
      x[i] += TURN * MATH(round)((c->known[watched_at[wraps_with[i]]] / wrap_unit[i] - x[i]) / TURN);
    }
  }
  memory->tracking = 1;
  for (int j = 0; j < PCLF_WATCHED; j++) {
    const real rounding = ROUNDING * measured[sent_at[j]];
    const real innovation = c->known[watched_at[j]] - dot(output[j], x, N);
    real PC[N];
    for (int i = 0; i < N; i++) PC[i] = dot(memory->P[i], output[j], N);
    const real S = greater(0, dot(output[j], PC, N)) + noise_variance[j] + rounding * rounding;
    size += innovation / S * innovation;
    for (int i = 0; i < N; i++) {
      const real correction = PC[i] / S;
      x[i] += correction * innovation;
      for (int k = 0; k <= i; k++) memory->P[k][i] = memory->P[i][k] -= correction * PC[k];
    }
  }
  memory->age += memory->age <= SETTLING + MEMORY;
  const int settling = memory->age <= SETTLING;
  for (int i = 0; i < N && size > (settling ? 1 : KNOCK); i++) {
    for (int k = 0; k < N; k++) memory->P[i][k] *= size;
  }
  if (settling) return 0;
  const real cycles = lesser((real)(LEAST_MEMORY + memory->age), MEMORY);
  const real mean = memory->mean + (size - memory->mean) / cycles;
  memory->mean = lesser(MEAN_LIMIT, mean);
  if (size > KNOCK) memory->age = SETTLING - 1;
  return mean > MEAN_LIMIT;
}

/* Add G P G' to the lower half of `next`, where G is theta's part on x, plus `unit` times I. */
static void add_carried(const pclf_memory *memory, const real G[N][PHI], real unit, real next[N][N]) {
  for (int i = 0; i < N; i++) {
    real row[N];
    for (int k = 0; k < N; k++) row[k] = dot(G[i], memory->P[k], N) + unit * memory->P[k][i];
    for (int k = 0; k <= i; k++) next[i][k] += dot(row, G[k], N) + unit * row[k];
  }
}

/* Add `share` times g g' to the lower half of `next`, and the size of g to `sizes`. */
static void add_square(const real *g, real share, real next[N][N], real *sizes) {
  for (int i = 0; i < N; i++) {
    for (int k = 0; k <= i; k++) next[i][k] += share * g[i] * g[k];
    sizes[i] += absolute(g[i]);
  }
}

/* Move the filter on. `stuck` counts the outputs that repeat away from their target. */
static void follow(pclf_memory *memory, const cycle *c, int stuck) {
  const int resting = stuck == PCLF_WATCHED, set = set_of(c, resting);
  const real error = resting ? RESTING_ERROR : MODEL_ERROR;
  real phi[PHI], g[TERMS][N], forced[N], next[N][N] = {{0}}, sizes[N] = {0};
  real norms[TERMS], total = 0, trace = 0;
  for (int i = 0; i < N; i++) phi[i] = memory->tracked[i] + c->offset[i];
  for (int k = N; k < PHI - 1; k++) phi[k] = past_input(memory, c, (k - N) / M, (k - N) % M);
  phi[PHI - 1] = 1;
  for (int k = 0; k < TERMS; k++) {
    real square = 0;
    for (int i = 0; i < N; i++) {
      g[k][i] = dot(theta[set][k][i], phi, PHI);
      square += g[k][i] / reach[i] * (g[k][i] / reach[i]);
    }
    norms[k] = MATH(sqrt)(square) + LEAST_VARIANCE;
    if (k > 0) total += norms[k];
  }
  for (int i = 0; i < N; i++) {
    memory->tracked[i] += g[0][i];
    forced[i] = dot(theta[set][0][i] + N, phi + N, PHI - 1 - N);
    g[0][i] -= forced[i];
  }
  add_square(forced, error * error, next, sizes);
  for (int k = 0; k < TERMS; k++) {
    add_square(g[k], k == 0 ? error * error : total / norms[k], next, sizes);
    if (carries[k]) add_carried(memory, theta[set][k], k == 0 ? 1 : 0, next);
  }
  for (int i = 0; i < N; i++) {
    next[i][i] += error * sizes[i] * error * sizes[i];
    if (PROCESS_NOISE_STATED || !stuck) next[i][i] += process_variance[i];
    for (int k = 0; k <= i; k++) memory->P[i][k] = memory->P[k][i] = next[i][k];
    trace += next[i][i];
  }
  memory->tracking = trace < MOST_VARIANCE;
}

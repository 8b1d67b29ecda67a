/* ---- For the monitor: could the model have given these measurements? ----
 *
 * A Kalman filter follows x+ = x + theta[0] phi + w, with phi = [x; commands; 1]. The covariance of w
 * covers other modes, delays and losses (theta[k]), a share of model error, and process noise. The
 * running mean of the innovations' squares, each over its variance, must stay below MEAN_LIMIT. */

enum { PHI = N + (PCLF_DEPTH + 1) * M + 1 };

typedef struct {
  real x[N], P[N][N];
  int is_new;
} filter;

/* Return the set of models for a cycle that begins in this mode. 0 samples means any number. */
static int set_of(int mode, int samples) {
  return (samples ? (samples - 1) * MODE_SETS : ANY_SAMPLES) + (mode >= 0 ? mode : MODE_SETS - 1);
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

/* Put the filter, so many samples on, in f. Return whether its covariance is still in range.
 * To a robot at rest, a loss is no change. */
static int follow(const pclf_memory *memory, int samples, filter *f) {
  const int resting = memory->stuck == PCLF_WATCHED;
  const int set = set_of(memory->departed_mode, resting ? 1 : samples);
  const real error = resting ? RESTING_ERROR : MODEL_ERROR;
  real g[TERMS][N], forced[N], sizes[N] = {0}, norms[TERMS], total = 0, trace = 0;
  for (int k = 0; k < TERMS; k++) {
    real square = 0;
    for (int i = 0; i < N; i++) {
      g[k][i] = dot(theta[set][k][i], memory->phi, PHI);
      square += g[k][i] / reach[i] * (g[k][i] / reach[i]);
    }
    norms[k] = MATH(sqrt)(square) + LEAST_VARIANCE;
    if (k > 0) total += norms[k];
  }
  for (int i = 0; i < N; i++) {
    f->x[i] = memory->tracked[i] + g[0][i];
    forced[i] = dot(theta[set][0][i] + N, memory->phi + N, PHI - 1 - N);
    g[0][i] -= forced[i];
    for (int k = 0; k <= i; k++) f->P[i][k] = 0;
  }
  add_square(forced, error * error, f->P, sizes);
  for (int k = 0; k < TERMS; k++) {
    add_square(g[k], k == 0 ? error * error : total / norms[k], f->P, sizes);
    if (carries[k]) add_carried(memory, theta[set][k], k == 0 ? 1 : 0, f->P);
  }
  for (int i = 0; i < N; i++) {
    f->P[i][i] += error * sizes[i] * error * sizes[i];
    if (PROCESS_NOISE_STATED || !memory->stuck) f->P[i][i] += process_variance[set][i];
    for (int k = 0; k < i; k++) f->P[k][i] = f->P[i][k];
    trace += f->P[i][i];
  }
  return trace < MOST_VARIANCE;
}

/* Put in f the filter after so many samples, and after the outputs, which are taken one at a time.
 * Return the sum of the innovations' squares, each over its variance. */
static real update(const pclf_memory *memory, const real *measured, const cycle *c, int samples,
                   filter *f) {
  real *const x = f->x, size = 0;
  f->is_new = !memory->tracking || !follow(memory, samples, f);
  for (int i = 0; i < N && f->is_new; i++) {
    x[i] = 0;
    for (int j = 0; j < PCLF_WATCHED; j++) x[i] += first_state[i][j] * c->known[watched_at[j]];
    for (int k = 0; k < N; k++) f->P[i][k] = i == k ? first_variance[i] : 0;
  }
  for (int i = 0; i < N; i++) {
    if (!f->is_new) x[i] += memory->target[i] - c->target[i];
    if (wraps_with[i] >= 0) {
      x[i] += TURN * MATH(round)((c->known[watched_at[wraps_with[i]]] / wrap_unit[i] - x[i]) / TURN);
    }
  }
  for (int j = 0; j < PCLF_WATCHED; j++) {
    const real rounding = ROUNDING * measured[sent_at[j]];
    const real innovation = c->known[watched_at[j]] - dot(output[j], x, N);
    real PC[N];
    for (int i = 0; i < N; i++) PC[i] = dot(f->P[i], output[j], N);
    const real S = greater(0, dot(output[j], PC, N)) + noise_variance[j] + rounding * rounding;
    size += innovation / S * innovation;
    for (int i = 0; i < N; i++) {
      const real correction = PC[i] / S;
      x[i] += correction * innovation;
      for (int k = 0; k <= i; k++) f->P[k][i] = f->P[i][k] -= correction * PC[k];
    }
  }
  return size;
}

/* Take in the measurement, and return whether the test failed. The number of samples that the
 * clock suggests is kept only if it explains the measurement, since arrival times jitter. */
static int correct(pclf_memory *memory, const real *measured, const cycle *c) {
  const real samples = memory->elapsed / (real)PCLF_DT + (real)0.5;
  const int is_counted = MOST_SAMPLES > 1 && 1 <= samples && samples < MOST_SAMPLES + 1;
  filter f;
  real size = update(memory, measured, c, is_counted ? (int)samples : 0, &f);
  if (is_counted && size > MEAN_LIMIT) size = update(memory, measured, c, 0, &f);
  if (f.is_new) {
    memory->mean = 0;
    memory->age = 0;
  }
  memory->tracking = 1;
  memory->age += memory->age <= SETTLING + MEMORY;
  const int settling = memory->age <= SETTLING;
  const real widening = size > (settling ? 1 : KNOCK) ? size : 1;
  for (int i = 0; i < N; i++) {
    memory->tracked[i] = f.x[i];
    for (int k = 0; k < N; k++) memory->P[i][k] = widening * f.P[i][k];
  }
  if (settling) return 0;
  const real cycles = lesser((real)(LEAST_MEMORY + memory->age), MEMORY);
  const real mean = memory->mean + (size - memory->mean) / cycles;
  memory->mean = lesser(MEAN_LIMIT, mean);
  if (size > KNOCK) memory->age = SETTLING - 1;
  return mean > MEAN_LIMIT;
}

/* Note how this cycle begins. The filter moves on only once the cycle's length is known.
 * `stuck` counts the outputs that repeat away from their target. */
static void depart(pclf_memory *memory, const cycle *c, int stuck) {
  real *const phi = memory->phi;
  for (int i = 0; i < N; i++) phi[i] = memory->tracked[i] + c->offset[i];
  for (int k = N; k < PHI - 1; k++) phi[k] = past_input(memory, c, (k - N) / M, (k - N) % M);
  phi[PHI - 1] = 1;
  memory->departed_mode = c->mode;
  memory->stuck = stuck;
}

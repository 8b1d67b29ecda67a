/* ---- For the monitor: how far each state may move, by any of the modes and delays ---- */

/* Count one step's verdict, within the window of recent ones. */
static void count_verdict(pclf_memory *memory, int violated) {
  memory->recent_count += violated - memory->recent[memory->oldest];
  memory->recent[memory->oldest] = (unsigned char)violated;
  memory->oldest = (memory->oldest + 1) % PCLF_WINDOW;
  memory->violations += (unsigned long)violated;
}

/* The range of one sample's change from x, in the mode `only`, or in any if that is -1. */
static void one_sample(const pclf_memory *memory, const cycle *c, const real *x, int only,
                       real *low, real *high) {
  real acting[DELAYS][M];
  for (int d = 0; d < DELAYS; d++) {
    for (int j = 0; j < M; j++) acting[d][j] = past_input(memory, c, delay[d], j);
  }
  for (int i = 0; i < N; i++) {
    real least = (real)INFINITY, most = -(real)INFINITY;
    for (int mode = 0; mode < PCLF_MODES; mode++) {
      if (only >= 0 && mode != only) continue;
      const real free_motion = dot(change[mode][i], x, N) + c->drift[mode][i];
      real unsure = free_motion;
#if PCLF_HAS_ESTIMATOR
      /* An unmeasured state is defined by its effect on the measured ones, so that has no error. */
      for (int k = 0; k < N; k++) unsure -= is_seen[i] && !is_seen[k] ? change[mode][i][k] * x[k] : 0;
#endif
      for (int d = 0; d < DELAYS; d++) {
        const real forced = dot(input_effect[mode][i], acting[d], M);
        const real doubt = MODEL_ERROR * (absolute(unsure) + absolute(forced));
        least = lesser(least, free_motion + forced - doubt);
        most = greater(most, free_motion + forced + doubt);
      }
    }
    low[i] = least - slack[i];
    high[i] = most + slack[i];
  }
}

/* The range of the change until the next measurement, which may come after lost ones. */
static void motion_range(const pclf_memory *memory, const cycle *c, const real *x, real *low,
                         real *high) {
  one_sample(memory, c, x, c->mode, low, high);
#if LOST > 0
  real least[N], most[N], middle[N], spread[N], more_low[N], more_high[N];
  for (int i = 0; i < N; i++) {
    least[i] = low[i];
    most[i] = high[i];
  }
  for (int gap = 0; gap < LOST; gap++) {
    for (int i = 0; i < N; i++) {
      middle[i] = x[i] + (least[i] + most[i]) / 2;
      spread[i] = (most[i] - least[i]) / 2;
    }
    one_sample(memory, c, middle, -1, more_low, more_high);
    for (int i = 0; i < N; i++) {
      const real doubt = dot(spreading[i], spread, N);
      least[i] += more_low[i] - doubt;
      most[i] += more_high[i] + doubt;
      low[i] = lesser(low[i], least[i]);
      high[i] = greater(high[i], most[i]);
    }
  }
#endif
}
